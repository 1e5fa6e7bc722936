import type { Type } from '@nestjs/common';
import { isObject } from '../support/awaitable.js';
import { ScopeError } from '../support/errors.js';

export type Fields = Record<string, unknown>;

/** An own property's value, without running a getter. */
export function dataOf(object: unknown, key: string): unknown {
  return isObject(object) ? Object.getOwnPropertyDescriptor(object, key)?.value : undefined;
}

/** Goes by the prototype, since a client can send a field named `constructor`. */
export function classOfObject(object: object): Type | undefined {
  const prototype: unknown = Object.getPrototypeOf(object);
  if (prototype === Object.prototype) return undefined;
  const type = dataOf(prototype, 'constructor');
  // The Object of another realm, as under Jest, is no class either.
  return typeof type === 'function' && Object.getPrototypeOf(prototype)
    ? (type as Type)
    : undefined;
}

/** What a new instance holds in `field`. */
export function defaultOf(type: Type | undefined, field: string): unknown {
  try {
    return type && (new type() as Fields)[field];
  } catch {
    return undefined;
  }
}

/** Makes `target[key]` read as `value`, whatever its setter or getter would make of it. */
export function store(target: Fields, key: string, value: unknown): void {
  const holds = (): boolean => Object.is(target[key], value);
  if (holds()) return;
  if (value === undefined) Reflect.deleteProperty(target, key);
  if (holds()) return;
  // A setter with no getter leaves nothing to read.
  if (Reflect.set(target, key, value) && (holds() || target[key] === undefined)) return;
  Reflect.defineProperty(target, key, {
    value,
    enumerable: true,
    writable: true,
    configurable: true,
  });
  if (holds()) return;
  throw new ScopeError(
    `"${key}" of ${classOfObject(target)?.name ?? 'the body'} cannot be filled, since a pipe has ` +
      'frozen the object with another value in it.\nHave the pipe keep the field, or not freeze it.',
  );
}

/**
 * Whether a value is certain to hold no instance of a class, as most of a large body does not. It
 * gives up after a few levels, which also ends a cycle.
 */
export function isPlainData(value: unknown, levels = 6): boolean {
  if (!isObject(value)) return true;
  if (levels === 0) return false;
  if (Array.isArray(value)) return value.every((item) => isPlainData(item, levels - 1));
  if (Object.getPrototypeOf(value) !== Object.prototype) return false;
  for (const key in value) if (!isPlainData(dataOf(value, key), levels - 1)) return false;
  return true;
}
