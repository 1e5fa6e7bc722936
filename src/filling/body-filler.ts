import { BadRequestException } from '@nestjs/common';
import { andThen, type Awaitable, inTurn, isObject } from '../support/awaitable.js';
import { wrongShapeError } from '../routes/body/body-errors.js';
import { dataOf, type Fields, itemsOf } from './field-access.js';
import type { FillPlan, FillPlans, PlannedChild, PlannedField } from './fill-plan.js';
import type { SourceValues } from './source-values.js';

const MAX_DEPTH = 64;
const NO_FIELDS: Fields = {};

/** A field to set, or a part of the walk that must wait for the fields before it. */
type Due = { readonly target: Fields; readonly field: PlannedField } | (() => unknown);

export function isFields(value: unknown): value is Fields {
  return isObject(value) && !Array.isArray(value) && !ArrayBuffer.isView(value);
}

export const isBlank = (value: unknown): boolean =>
  value === undefined || value === null || (typeof value === 'string' && value.trim() === '');

const hasValue = (target: Fields, keys: readonly string[]): boolean =>
  keys.some((key) => !isBlank(target[key]));

export function checkDepth(depth: number): void {
  if (depth <= MAX_DEPTH) return;
  throw new BadRequestException(`The request body is nested more than ${MAX_DEPTH} levels deep.`);
}

/** Whether an object holds nothing but objects, under keys that the DTO does not declare for them. */
export function isDictionary(value: Fields, plan: FillPlan, mayBeEmpty: boolean): boolean {
  const keys = Object.keys(value).filter((key) => dataOf(value, key) !== undefined);
  if (keys.length === 0) return mayBeEmpty;
  return keys.every((key) => {
    const item = dataOf(value, key);
    if (typeof item !== 'object' || plan.fields.some((field) => field.keys.includes(key)))
      return false;
    return !(item === null ? plan.keys : plan.objectKeys).has(key);
  });
}

const within = (path: string, key: string | number): string =>
  path === '' ? String(key) : `${path}.${key}`;

/**
 * Fills one request's body. It first walks the body, so that a bad shape is refused before any
 * source is asked, and then sets the values. It fills copies: advice may have returned a constant.
 */
export class BodyFiller {
  readonly #due: Due[] = [];

  constructor(
    private readonly values: SourceValues,
    private readonly plans: FillPlans,
  ) {}

  /** Returns a copy of `value`, whose fields `setValues` will fill. */
  prepare(value: unknown, plan: FillPlan, path: string, depth = 0): Fields {
    if (!isFields(value)) throw wrongShapeError(path, 'an object', value);
    return this.#apply(copyOf(value), plan, path, depth);
  }

  prepareEach(value: unknown, plan: FillPlan, path: string): Fields[] {
    if (!Array.isArray(value)) throw wrongShapeError(path, 'an array', value);
    return itemsOf(value).map((item, index) => this.prepare(item, plan, within(path, index)));
  }

  setValues(): Awaitable<void> {
    return inTurn(this.#due, (due) =>
      typeof due === 'function' ? due() : this.#setField(due.target, due.field),
    );
  }

  #apply(target: Fields, plan: FillPlan, path: string, depth: number): Fields {
    for (const field of plan.fields) this.#prepareField(target, field);
    for (const child of plan.children) {
      for (const key of child.keys) {
        if (!Object.hasOwn(target, key)) continue;
        const descend = (): void => {
          target[key] = this.#prepareChild(
            target[key],
            child,
            target,
            within(path, key),
            depth + 1,
            false,
          );
        };
        // A function that chooses the class must see the filled parent, as it will in the pipe.
        if (child.dynamic) this.#due.push(descend);
        else descend();
      }
    }
    return target;
  }

  #prepareField(target: Fields, field: PlannedField): void {
    const { rule, keys } = field;
    if (!this.values.applies(rule)) return remove(target, keys);
    if (rule.mode === 'ifBlank' && hasValue(target, keys)) return;
    this.#due.push({ target, field });
  }

  #setField(target: Fields, field: PlannedField): Awaitable<void> {
    return andThen(this.values.next(field.rule), (value) => {
      set(target, field, value);
      if (isObject(value)) (this.values.places ??= []).push({ target, key: field.keys[0]!, value });
    });
  }

  #prepareChild(
    value: unknown,
    child: PlannedChild,
    parent: Fields,
    path: string,
    depth: number,
    isItem: boolean,
  ): unknown {
    if (value === undefined || value === null) return value;
    checkDepth(depth);
    // A list or a dictionary is no level of its own, unless it stands directly in another.
    const each = (item: unknown, key: string | number): unknown =>
      this.#prepareChild(item, child, parent, within(path, key), depth + Number(isItem), true);
    if (Array.isArray(value)) return itemsOf(value).map(each);
    const isMap = child.isMap && !isItem;
    const type = isMap ? undefined : child.typeOf(value, parent);
    if (
      isFields(value) &&
      (isMap ||
        (type &&
          child.loose &&
          isDictionary(value, this.plans.of(type), child.mayBeEmpty && !isItem)))
    ) {
      const entries = Object.entries(copyOf(value));
      const copy = Object.fromEntries(
        entries.map(([key, item]) => [key, each(item, key.slice(0, 64))]),
      );
      (this.values.dictionaries ??= new Set()).add(copy);
      return copy;
    }
    if (!isFields(value)) {
      const guarded =
        (type && this.plans.rulesWithin(type).length > 0) || this.plans.mustFill(child);
      if (!guarded) return value;
      if (!child.transformed || typeof value !== 'string')
        throw wrongShapeError(path, 'an object', value);
      // A @Transform() may parse it. The last pass refuses it if none did.
      (this.values.texts ??= new Set()).add(value);
      return value;
    }
    if (!type) return value;
    const target = this.prepare(value, this.plans.of(type), path, depth);
    // The tag of a union may itself be filled, and the pipe goes by the new one.
    const retag = (): void => {
      const tagged = child.typeOf(target, parent);
      if (tagged && tagged !== type) this.#apply(target, this.plans.of(tagged), path, depth);
    };
    if (child.candidates.length > 1) this.#due.push(retag);
    return target;
  }
}

export function copyOf(fields: Fields): Fields {
  // Node 20 is several times slower to add a field to an object that one spread alone has made.
  const copy = { ...NO_FIELDS, ...fields };
  // Whoever merged this key later would give the object a prototype that holds the client's values.
  if (Object.hasOwn(copy, '__proto__')) Reflect.deleteProperty(copy, '__proto__');
  const prototype = Object.getPrototypeOf(fields) as object | null;
  // Only a class's prototype is kept. Any other may be one that a parser let the client supply.
  const isInstance =
    prototype !== Object.prototype && prototype !== null && isClassPrototype(prototype);
  return isInstance ? (Object.setPrototypeOf(copy, prototype) as Fields) : copy;
}

function isClassPrototype(prototype: object): boolean {
  return (prototype.constructor as Function | undefined)?.prototype === prototype;
}

function remove(target: Fields, keys: readonly string[]): void {
  for (const key of keys) if (key in target) Reflect.deleteProperty(target, key);
}

function set(target: Fields, { rule, keys }: PlannedField, value: unknown): void {
  if (value === undefined) {
    if (rule.ifMissing === 'remove') remove(target, keys);
    return;
  }
  if (keys.length > 1) remove(target, keys);
  target[keys[0]!] = value;
}
