import { isObject, quietly } from './awaitable.js';
import { ScopeError } from './errors.js';

const OWN_ERROR = Symbol.for('nestjs-spring-scopes/own-error');

/** What says how an error is printed. Those stay ours, so that a log names the factory. */
const PRINTED: readonly PropertyKey[] = [
  'toString',
  'toJSON',
  Symbol.for('nodejs.util.inspect.custom'),
];

/**
 * The error for a factory that has thrown `cause`. It is a `ScopeError`. It is also an instance of the
 * cause's class and has its members, so that a filter or a `catch` for that class still finds it.
 */
export function factoryError(message: string, cause: unknown): ScopeError {
  const error = new ScopeError(message, { cause });
  if (isObject(cause)) quietly(() => passFor(error, cause));
  return error;
}

/** What the factory itself threw, if `error` stands for that. */
export function ownErrorOf(error: unknown): object | undefined {
  return isObject(error) ? (error[OWN_ERROR] as object | undefined) : undefined;
}

function passFor(error: ScopeError, cause: Record<PropertyKey, unknown>): void {
  const prototype = Reflect.getPrototypeOf(cause);
  if ([null, Object.prototype, Error.prototype].includes(prototype)) return;
  const members = Object.create(prototype) as object;
  const define = (key: PropertyKey, descriptor: PropertyDescriptor): unknown =>
    Reflect.defineProperty(members, key, { configurable: true, ...descriptor });
  for (const key of keysOf(cause)) {
    // A method must run on the real error, or its `#private` members would fail.
    const get = (): unknown => {
      const value = cause[key];
      return typeof value === 'function' && !Object.hasOwn(cause, key) ? value.bind(cause) : value;
    };
    define(key, { get, set: (value) => void Reflect.set(cause, key, value) });
  }
  // These include the mark by which `instanceof` knows a ScopeError.
  for (const key of [...Reflect.ownKeys(ScopeError.prototype), ...PRINTED])
    define(key, { value: Reflect.get(ScopeError.prototype, key) as unknown, writable: true });
  define(OWN_ERROR, { value: cause });
  Object.setPrototypeOf(error, members);
}

function keysOf(holder: object | null): PropertyKey[] {
  if (!holder || holder === Error.prototype || holder === Object.prototype) return [];
  return [...Reflect.ownKeys(holder), ...keysOf(Reflect.getPrototypeOf(holder))];
}

/** Whether one of `types` is for the cause's class, where a wider one would take any `ScopeError`. */
export function isForOwnError(types: readonly Function[], own: object): boolean {
  return types.some((type) => own instanceof type && !(ScopeError.prototype instanceof type));
}
