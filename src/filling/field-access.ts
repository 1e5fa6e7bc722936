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

/** A form can name `items[4000000000]`, so a long array is read without its holes. */
export function itemsOf(array: readonly unknown[]): readonly unknown[] {
  return array.length > 0xffff ? Object.values(array) : array;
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
