import 'reflect-metadata';
import { Type } from 'class-transformer';
import { expect, it, vi } from 'vitest';
import { ownNestedTypesOf, seesTransformerStorage } from '../../src/internals/class-transformer.js';

// As in a webpack bundle, where the deep import is another build than the decorators.
vi.mock('class-transformer/cjs/storage.js', () => ({
  defaultMetadataStorage: { _typeMetadatas: new Map() },
}));

it('finds the storage that the decorators write to, and leaves Map as it was', () => {
  const set = Reflect.get(Map.prototype, 'set');
  class Order {
    @Type(() => Date) at!: Date;
  }
  expect([...ownNestedTypesOf(Order)].map(({ propertyName }) => propertyName)).toEqual(['at']);
  expect([seesTransformerStorage(), Reflect.get(Map.prototype, 'set')]).toEqual([true, set]);
});
