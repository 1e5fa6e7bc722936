// class-transformer exports no way to read its own metadata.
import type { Type } from '@nestjs/common';
import * as transformer from 'class-transformer';
import { defaultMetadataStorage } from 'class-transformer/cjs/storage.js';
import { loadedExports } from './class-loading.js';

/** What `@Type()` recorded. */
export interface NestedType {
  readonly propertyName: string;
  readonly reflectedType: unknown;
  readonly typeFunction?: (options?: object) => unknown;
  readonly options?: {
    discriminator?: { property: string; subTypes: { name: string; value: Type }[] };
  };
}

/** What one decorator has recorded, by class and then by property. */
type Table = Map<unknown, Map<string | undefined, unknown>>;
type Kind = 'type' | 'expose' | 'exclude' | 'transform';

const DECORATORS: Record<Kind, () => PropertyDecorator> = {
  type: () => transformer.Type(),
  expose: () => transformer.Expose(),
  exclude: () => transformer.Exclude(),
  transform: () => transformer.Transform(() => undefined),
};
let found: Partial<Record<Kind, Table[]>> = {};

/**
 * The table that a decorator writes to. A bundler may give the deep import above a storage that no
 * decorator uses, so this decorates a class and watches, for that one call, which map receives it.
 */
function watch(kind: Kind): Table | undefined {
  class Probe {}
  const tables: Table[] = [];
  const set = Reflect.get(Map.prototype, 'set') as Table['set'];
  Reflect.set(Map.prototype, 'set', function (this: Table, key: unknown, value: never): Table {
    if (key === Probe) tables.push(this);
    return set.call(this, key, value);
  });
  try {
    DECORATORS[kind]()(Probe.prototype, 'probe');
  } finally {
    Reflect.set(Map.prototype, 'set', set);
  }
  return [...tables, tableIn(defaultMetadataStorage, kind)].find((table) => table?.delete(Probe));
}

function tableIn(storage: unknown, kind: Kind): Table | undefined {
  const table = (storage as Record<string, unknown> | undefined)?.[`_${kind}Metadatas`];
  return table instanceof Map ? (table as Table) : undefined;
}

/** The tables of our class-transformer, and of any other copy that the application has loaded. */
function tablesOf(kind: Kind): Table[] {
  if (found[kind]) return found[kind];
  const storages = [
    defaultMetadataStorage,
    ...loadedExports('storage.js', 'defaultMetadataStorage'),
  ];
  const tables = new Set([watch(kind), ...storages.map((each) => tableIn(each, kind))]);
  return (found[kind] = [...tables].filter((each) => !!each));
}

/** Has the next read look for copies of class-transformer again. */
export function forgetTransformerCopies(): void {
  found = {};
}

/** With several storages, `PartialType()` and its kin may copy from the wrong one, and lose `@Type()`. */
export function hasSeveralTransformerStorages(): boolean {
  return tablesOf('type').length > 1;
}

/** Whether what `@Type()` records can be read at all. */
export function seesTransformerStorage(): boolean {
  return watch('type') !== undefined;
}

function ownRecords(kind: Kind, type: unknown): [string | undefined, unknown][] {
  return tablesOf(kind).flatMap((table) => [...(table.get(type) ?? [])]);
}

/** By property, the record of the nearest class in the ancestry of `type`. */
function recordsOf<T>(kind: Kind, type: Type): Map<string, T> {
  const records = new Map<string, T>();
  for (let owner: unknown = type; owner; owner = Object.getPrototypeOf(owner)) {
    for (const [property, record] of ownRecords(kind, owner))
      if (property !== undefined && !records.has(property)) records.set(property, record as T);
  }
  return records;
}

/** The `@Type()` properties of `type` itself, without the inherited ones. */
export function ownNestedTypesOf(type: unknown): Iterable<NestedType> {
  return ownRecords('type', type).map(([, record]) => record as NestedType);
}

interface TransformRecord {
  readonly options?: { toPlainOnly?: boolean };
  readonly transformFn: (parameters: object) => unknown;
}

const isIncoming = ({ options }: TransformRecord): boolean => !options?.toPlainOnly;

/** The properties whose incoming value a `@Transform()` changes. */
export function transformedPropertiesOf(type: Type): string[] {
  return [...recordsOf<TransformRecord[]>('transform', type)]
    .filter(([, records]) => records.some(isIncoming))
    .map(([property]) => property);
}

/** Runs a property's `@Transform()` functions on a value, as if the body held nothing else. */
export function transformOf(type: Type, key: string): ((value: unknown) => unknown) | undefined {
  const records = recordsOf<TransformRecord[]>('transform', type).get(key)?.filter(isIncoming);
  if (!records?.length) return undefined;
  const fixed = { key, type: transformer.TransformationType.PLAIN_TO_CLASS, options: {} };
  return (given) =>
    records.reduce(
      (value, { transformFn }) => transformFn({ ...fixed, value, obj: { [key]: given } }),
      given,
    );
}

/** class-transformer copies an object by calling its constructor with no argument, which may throw. */
export function canBeCopied(value: unknown): boolean {
  try {
    transformer.plainToInstance(Object, { value });
    return true;
  } catch {
    return false;
  }
}

export function exposureOf(type: Type, property: string): { name?: string; toPlainOnly?: boolean } {
  return recordsOf<{ options?: object }>('expose', type).get(property)?.options ?? {};
}

/** Whether `@Exclude()` is on the class itself. A subclass does not inherit that. */
export function excludesAll(type: Type): boolean {
  const onClass = (kind: Kind): boolean =>
    ownRecords(kind, type).some(([key]) => key === undefined);
  return onClass('exclude') && !onClass('expose');
}
