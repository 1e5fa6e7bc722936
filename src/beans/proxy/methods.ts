import type { Method } from '../../support/wrap-method.js';

/** The function that `holder` has or inherits under `key`, found without running a getter. */
export function methodIn(holder: object | null, key: PropertyKey): Method | undefined {
  for (let current = holder; current; current = Reflect.getPrototypeOf(current)) {
    const descriptor = Reflect.getOwnPropertyDescriptor(current, key);
    if (descriptor)
      return typeof descriptor.value === 'function' ? (descriptor.value as Method) : undefined;
  }
  return undefined;
}

/** A class that is kept on a prototype, as Mongoose keeps `Model` there, is a value and not a method. */
export function isClass(method: Method): boolean {
  const prototype = Reflect.getOwnPropertyDescriptor(method, 'prototype');
  if (!prototype?.value) return false;
  return !prototype.writable || Object.getOwnPropertyNames(prototype.value).length > 1;
}
