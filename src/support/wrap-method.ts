import { types } from 'node:util';
import { isObject } from './awaitable.js';
import { placeOf, warnAtBoot } from './decorator-checks.js';
import { ScopeError } from './errors.js';

export type Method = (this: unknown, ...args: unknown[]) => unknown;

/** The proxy of a scoped bean answers this key with the current instance. */
export const REAL_INSTANCE = Symbol.for('nestjs-spring-scopes/real-instance');

/**
 * Marks a method that opens its own context, and so may be called on a proxy outside of one.
 * It is on the function, and also on its holder under the method's name, where no wrapper can hide it.
 */
export const OPENS_SCOPE = Symbol.for('nestjs-spring-scopes/opens-scope');

export function realInstanceOf(self: unknown): unknown {
  return (isObject(self) ? self[REAL_INSTANCE] : undefined) ?? self;
}

export function copyMetadata(from: object, to: object): void {
  for (const key of Reflect.getMetadataKeys(from) as unknown[]) {
    Reflect.defineMetadata(key, Reflect.getMetadata(key, from), to);
  }
}

/** Gives `wrapper` the name, length and metadata of `original`, so that scanners take it for that. */
export function disguiseAs<F extends Method>(original: Method, wrapper: F): F {
  Object.defineProperty(wrapper, 'name', { value: original.name });
  Object.defineProperty(wrapper, 'length', { value: original.length });
  copyMetadata(original, wrapper);
  return wrapper;
}

/** Makes a method decorator that wraps the method and keeps its metadata, in either order. */
export function wrappingDecorator(
  decorator: string,
  wrap: (method: Method, name: string, target: object, key: string | symbol) => Method,
): MethodDecorator {
  return (target, key, descriptor: PropertyDescriptor | undefined): void => {
    const name = placeOf(target, key, descriptor);
    if (typeof descriptor?.value !== 'function') {
      throw new ScopeError(`${decorator} is on ${name}, which is not a method. Move it to one.`);
    }
    const method = descriptor.value as Method;
    if (types.isGeneratorFunction(method)) {
      warnAtBoot(
        target,
        `${decorator} is on ${name}, a generator, whose body runs only after the call has returned. ` +
          'Move it to a method that consumes the generator.',
      );
    }
    descriptor.value = disguiseAs(method, wrap(method, name, target, key));
  };
}
