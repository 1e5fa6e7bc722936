import { checkOptions, checkValue, isFlag, isText } from '../support/option-checks.js';
import { processWide } from '../support/process-wide.js';

/** A typed name for an attribute of the context. Make one with `createAttributeKey`. */
export interface AttributeKey<T> {
  /** The name that the attribute is stored under. */
  readonly name: string;
  /** Whether the key was made with `propagate: true`. */
  readonly propagate: boolean;
  /** Never set. It carries the type of the value. */
  readonly valueType?: T;
}

const propagating = processWide('propagating-attributes', () => new Set<string>());

/**
 * Makes a typed attribute key. Attributes are stored by name, so the key and its plain name reach
 * the same value. With `propagate`, the attribute travels in `snapshotContext()`.
 */
export function createAttributeKey<T>(
  name: string,
  options: {
    /** Lets the attribute travel in snapshots. The side that reads them must set it too. */
    propagate?: boolean;
  } = {},
): AttributeKey<T> {
  checkValue('createAttributeKey(): the name', name, isText);
  checkOptions('createAttributeKey()', options, { propagate: isFlag });
  const propagate = options.propagate ?? false;
  if (propagate) propagating.add(name);
  return Object.freeze({ name, propagate });
}

export function attributeName(key: string | AttributeKey<unknown>): string {
  return typeof key === 'string' ? key : key.name;
}

export function propagatingNames(): ReadonlySet<string> {
  return propagating;
}
