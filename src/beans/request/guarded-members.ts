import type { Type } from '@nestjs/common';
import { MetadataScanner } from '@nestjs/core';
import { disguiseAs, type Method, OPENS_SCOPE } from '../../support/wrap-method.js';
import { methodIn } from '../proxy/methods.js';

/** Whether the class has a `@WithRequestScope()` method. */
export function hasOpeningMethod(type: Type | undefined): boolean {
  const prototype = type?.prototype as object | undefined;
  return new MetadataScanner()
    .getAllMethodNames(prototype ?? null)
    .some((name) => opensScope(prototype!, name));
}

/**
 * Stands for `instance`, and calls `check` before each use of a member. A `@WithRequestScope()` method
 * is exempt, since it does not run in its caller's context, and so is all that it does with `this`.
 */
export function guardMembers(instance: object, check: () => void): object {
  const prototype = Reflect.getPrototypeOf(instance);
  const guarded: object = new Proxy(instance, {
    get(_target, key): unknown {
      if (typeof key === 'symbol' || key === 'then' || key === 'constructor')
        return Reflect.get(instance, key);
      const method = methodIn(prototype, key);
      if (!method) {
        check();
        return Reflect.get(instance, key);
      }
      return disguiseAs(method, (...args): unknown => {
        if (!opensScope(prototype!, key)) check();
        const result = (instance as Record<string, Method>)[key]!(...args);
        return result === instance ? guarded : result;
      });
    },
    set(_target, key, value): boolean {
      check();
      return Reflect.set(instance, key, value);
    },
  });
  return guarded;
}

function opensScope(prototype: object, name: string): boolean {
  const method = methodIn(prototype, name);
  if (method && Reflect.hasMetadata(OPENS_SCOPE, method)) return true;
  // Another decorator may have wrapped the method. An override in a subclass has no such mark.
  let holder: object | null = prototype;
  while (holder && !Object.hasOwn(holder, name)) holder = Reflect.getPrototypeOf(holder);
  return holder !== null && Reflect.hasOwnMetadata(OPENS_SCOPE, holder, name);
}
