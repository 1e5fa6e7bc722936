import { deserialize, serialize } from '@ungap/structured-clone';
import { types } from 'node:util';
import { isObject } from '../../support/awaitable.js';
import { quote } from '../../support/log.js';

const MAX_DEPTH = 64;

/**
 * What a bean's fields cannot show by their values. It is a third item in the first row, which the
 * library does not read, so a release that knows nothing of it still opens the state.
 */
export interface FieldNotes {
  /** Fields that the constructor sets, and that were deleted since. */
  readonly deleted: readonly string[];
  /** Fields that began with an injected object, and were overwritten or deleted since. */
  readonly wereInjected: readonly string[];
}

interface Notes extends FieldNotes {
  /** The objects without a prototype, by their places in `objectsIn()`. The library gives each one. */
  readonly bare?: readonly number[];
}

type Row = [tag: number | string, value?: unknown, notes?: Notes];

const NO_NOTES: FieldNotes = { deleted: [], wereInjected: [] };

// The library's tags for primitives, undefined, arrays, objects, Date, RegExp, Map, Set and bigint.
// For any other tag it would construct the global of that name.
const KNOWN_TAGS = new Set<unknown>([-1, 0, 1, 2, 3, 4, 5, 6, 8, '-0']);

/** JSON has no NaN or Infinity, so they get a row of their own. */
const NON_FINITE = 'non-finite';

export function encodeState(state: unknown, notes = NO_NOTES): string {
  const rows = serialize(state) as Row[];
  const bare = [...objectsIn(state)].flatMap((each, place) =>
    Reflect.getPrototypeOf(each) ? [] : place,
  );
  if (bare.length > 0) rows[0]![2] = { ...notes, bare };
  else if (notes.deleted.length + notes.wereInjected.length > 0) rows[0]![2] = notes;
  const nonFinite = ([tag, value]: Row): boolean =>
    tag === 0 && typeof value === 'number' && !Number.isFinite(value);
  return JSON.stringify(rows.map((row) => (nonFinite(row) ? [NON_FINITE, String(row[1])] : row)));
}

/** Throws if the text is not what `encodeState` writes. */
export function decodeState(text: string): { state: unknown; notes: FieldNotes } {
  const rows = (JSON.parse(text) as Row[]).map((row): Row =>
    row[0] === NON_FINITE ? [0, Number(row[1])] : row,
  );
  if (!rows.every((row) => Array.isArray(row) && KNOWN_TAGS.has(row[0])))
    throw new Error('It holds an unknown type.');
  const notes: Notes = rows[0]?.[2] ?? NO_NOTES;
  if (!Array.isArray(notes.deleted) || !Array.isArray(notes.wereInjected))
    throw new Error('Its notes on fields are not lists.');
  const state: unknown = deserialize(rows as never);
  const objects = notes.bare ? [...objectsIn(state)] : [];
  for (const place of notes.bare ?? []) Reflect.setPrototypeOf(objects[place]!, null);
  return { state, notes };
}

/** Each object in a state once, in an order that a copy of it shares. */
function objectsIn(state: unknown): Set<object> {
  const found = new Set<object>(isObject(state) ? [state] : []);
  for (const each of found)
    for (const [, member] of membersOf(each) ?? []) if (isObject(member)) found.add(member);
  return found;
}

/** Says where `value` holds something that would not come back as it is, and what. */
export function findUnstorable(
  value: unknown,
  path: string,
  seen = new Set<object>(),
  depth = 0,
): string | undefined {
  if (typeof value === 'function' || typeof value === 'symbol')
    return `${path} is a ${typeof value}`;
  if (typeof value !== 'object' || value === null || seen.has(value)) return undefined;
  if (types.isProxy(value)) return `${path} is a proxy`;
  if (depth > MAX_DEPTH) return `${path} is nested more than ${MAX_DEPTH} levels deep`;
  seen.add(value);
  const members = membersOf(value);
  if (!members) return `${path} is an instance of ${value.constructor?.name ?? 'a class'}`;
  for (const [key, member] of members) {
    const step =
      typeof key === 'number'
        ? `[${key}]`
        : /^\w{1,64}$/.test(key)
          ? `.${key}`
          : `[${quote(key.slice(0, 64))}]`;
    const problem = findUnstorable(member, path + step, seen, depth + 1);
    if (problem) return problem;
  }
  return undefined;
}

/** Goes by the length of the prototype chain, which tells a subclass apart in any realm. */
function membersOf(value: object): Iterable<[string | number, unknown]> | undefined {
  let ancestors = 0;
  for (let each = Reflect.getPrototypeOf(value); each; each = Reflect.getPrototypeOf(each))
    ancestors++;
  if (ancestors <= 1) return Object.entries(value);
  if (ancestors > 2) return undefined;
  if (Array.isArray(value) || types.isSet(value) || types.isMap(value))
    return [...(value as Iterable<unknown>)].entries();
  return types.isDate(value) || types.isRegExp(value) ? [] : undefined;
}
