import { BadRequestException, UnauthorizedException } from '@nestjs/common';
import { andThen, type Awaitable, inTurn, isObject } from '../support/awaitable.js';
import type { Context } from '../context/context.js';
import { wrongShapeError } from '../routes/body/body-errors.js';
import { exactNumber } from './exact-number.js';
import type { FillPlan, FillPlans, PlannedChild, PlannedField } from './fill-plan.js';
import type { FillRule } from './fill-rule.js';
import { traitsOf } from './value-sources.js';

const MAX_DEPTH = 64;
const NO_FIELDS: Fields = {};

type Fields = Record<string, unknown>;

/** A field to set, or a part of the walk that must wait for the fields before it. */
type Due = { readonly target: Fields; readonly field: PlannedField } | (() => unknown);

export function isFields(value: unknown): value is Fields {
  return isObject(value) && !Array.isArray(value) && !ArrayBuffer.isView(value);
}

const isBlank = (value: unknown): boolean =>
  value === undefined || value === null || (typeof value === 'string' && value.trim() === '');

const hasValue = (target: Fields, keys: readonly string[]): boolean =>
  keys.some((key) => !isBlank(target[key]));

const within = (path: string, key: string | number): string =>
  path === '' ? String(key) : `${path}.${key}`;

/**
 * Fills one request's body. It first walks the body, so that a bad shape is refused before any
 * source is asked, and then sets the values. It fills copies: advice may have returned a constant.
 */
export class BodyFiller {
  readonly #due: Due[] = [];
  #values: Map<FillRule, unknown> | undefined;

  constructor(
    private readonly context: Context,
    private readonly plans: FillPlans,
  ) {}

  /** Returns a copy of `value`, whose fields `setValues` will fill. */
  prepare(value: unknown, plan: FillPlan, path: string, depth = 0): Fields {
    if (!isFields(value)) throw wrongShapeError(path, 'an object', value);
    return this.#apply(copyOf(value), plan, path, depth);
  }

  prepareEach(value: unknown, plan: FillPlan, path: string): Fields[] {
    if (!Array.isArray(value)) throw wrongShapeError(path, 'an array', value);
    return value.map((item, index) => this.prepare(item, plan, within(path, index), 1));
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
            child.isMap,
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
    const applies = rule.methods?.includes(this.context.request.method) ?? true;
    if (!applies) return remove(target, keys);
    if (rule.mode === 'ifBlank' && hasValue(target, keys)) return;
    this.#due.push({ target, field });
  }

  #setField(target: Fields, field: PlannedField): Awaitable<void> {
    const { rule } = field;
    if (this.#values?.has(rule)) return set(target, field, this.#values.get(rule));
    return andThen(rule.source(this.context), (given) => {
      const value = convert(rule, given ?? undefined);
      if (this.#due.length > 1 && !traitsOf(rule.source).perObject)
        (this.#values ??= new Map()).set(rule, value);
      set(target, field, value);
    });
  }

  #prepareChild(
    value: unknown,
    child: PlannedChild,
    parent: Fields,
    path: string,
    depth: number,
    isMap: boolean,
  ): unknown {
    if (value === undefined || value === null) return value;
    if (depth > MAX_DEPTH)
      throw new BadRequestException(
        `The request body is nested more than ${MAX_DEPTH} levels deep.`,
      );
    const each = (item: unknown, key: string | number): unknown =>
      this.#prepareChild(item, child, parent, within(path, key), depth + 1, false);
    if (Array.isArray(value)) return value.map(each);
    if (isMap && isFields(value)) {
      return Object.fromEntries(
        Object.entries(value).map(([key, item]) => [key, each(item, key.slice(0, 64))]),
      );
    }
    const type = child.typeOf(value, parent);
    if (!isFields(value)) {
      // Text may yet become an object, through a @Transform() that parses it, so it cannot pass.
      const guarded =
        (type && this.plans.rulesWithin(type).length > 0) || this.plans.mustFill(child);
      if (guarded) throw wrongShapeError(path, 'an object', value);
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

function convert(rule: FillRule, value: unknown): unknown {
  const { needs, unauthorized } = traitsOf(rule.source);
  if (value === undefined && rule.ifMissing === 'fail') {
    const message = `The field "${rule.field}" needs ${needs}.`;
    throw unauthorized ? new UnauthorizedException(message) : new BadRequestException(message);
  }
  if (!rule.numeric || typeof value !== 'string') return value;
  const number = exactNumber(value);
  if (number !== undefined) return number;
  throw new BadRequestException(
    `The field "${rule.field}" needs ${needs}, which must be an exact decimal number.`,
  );
}
