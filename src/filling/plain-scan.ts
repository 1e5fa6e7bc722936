import { dataOf, type Fields } from './field-access.js';

const MAX_LEVELS = 8;
const MAX_STEPS = 2_000_000;

/**
 * Tells whether a value is certain to hold no instance of a class, as most of a large body does
 * not. It remembers no object, so it limits its levels and steps instead: cycles and shared parts
 * get a "no", and go to a walk that does remember.
 */
export class PlainScan {
  #steps = MAX_STEPS;

  /**
   * `piped` says that a pipe may have built the value. If none has, the items of an array are read
   * as the parsed data that they are, since looking for getters takes over three times as long.
   */
  constructor(private readonly piped: boolean) {}

  isPlain(value: unknown): boolean {
    return typeof value !== 'object' || value === null || this.#scan(value, MAX_LEVELS, false);
  }

  #scan(value: object, levels: number, direct: boolean): boolean {
    if (levels === 0) return false;
    if (Array.isArray(value)) return this.#scanItems(value, levels - 1);
    const prototype: unknown = Object.getPrototypeOf(value);
    if (prototype !== Object.prototype && prototype !== null) return false;
    let count = 0;
    for (const key in value) {
      const item = direct ? (value as Fields)[key] : dataOf(value, key);
      if (typeof item === 'object' && item !== null && !this.#scan(item, levels - 1, direct))
        return false;
      count++;
    }
    return (this.#steps -= count) >= 0;
  }

  #scanItems(items: readonly unknown[], levels: number): boolean {
    if ((this.#steps -= items.length) < 0) return false;
    const direct = !this.piped;
    for (let index = 0; index < items.length; index++) {
      const item = items[index];
      if (typeof item !== 'object' || item === null) continue;
      const size = direct ? flatSize(item) : -1;
      if (size < 0 ? !this.#scan(item, levels, direct) : (this.#steps -= size) < 0) return false;
    }
    return true;
  }
}

/** The number of fields of a plain row that holds no object, or else -1. It halves a scan's time. */
function flatSize(row: object): number {
  if (row.constructor !== Object) return -1;
  let size = 0;
  for (const key in row) {
    const item = (row as Fields)[key];
    if (typeof item === 'object' && item !== null) return -1;
    size++;
  }
  return size;
}
