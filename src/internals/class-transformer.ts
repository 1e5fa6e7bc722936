// class-transformer exports no way to read its own metadata.
import type { Type } from '@nestjs/common';
import { defaultMetadataStorage } from 'class-transformer/cjs/storage.js';

/** What `@Type()` recorded. */
export interface NestedType {
  readonly propertyName: string;
  readonly reflectedType: unknown;
  readonly typeFunction?: (options?: object) => unknown;
  readonly options?: {
    discriminator?: { property: string; subTypes: { name: string; value: Type }[] };
  };
}

interface TransformerStorage {
  _typeMetadatas: Map<unknown, Map<string, NestedType>>;
  getStrategy(type: Type): 'excludeAll' | 'exposeAll' | 'none';
  findExposeMetadata(
    type: Type,
    property: string,
  ): { options: { name?: string; toPlainOnly?: boolean } } | undefined;
}

const transformerStorage = defaultMetadataStorage as TransformerStorage;

/** The `@Type()` properties of `type` itself, without the inherited ones. */
export function ownNestedTypesOf(type: unknown): Iterable<NestedType> {
  return transformerStorage._typeMetadatas.get(type)?.values() ?? [];
}

export function exposureOf(type: Type, property: string): { name?: string; toPlainOnly?: boolean } {
  return transformerStorage.findExposeMetadata(type, property)?.options ?? {};
}

/** Whether `@Exclude()` is on the class itself. A subclass does not inherit that. */
export function excludesAll(type: Type): boolean {
  return transformerStorage.getStrategy(type) === 'excludeAll';
}
