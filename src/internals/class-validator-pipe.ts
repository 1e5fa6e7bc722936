// The protected methods of Nest's ValidationPipe, which a subclass may override.
import { isObject } from '../support/awaitable.js';
import type { Method } from '../support/wrap-method.js';

const WATCHED = Symbol.for('nestjs-spring-scopes/validation-watched');

/**
 * Has a ValidationPipe call `before` with the object that it built and the value that it built it
 * from, and wait for the result before it validates. Any other pipe is left alone.
 */
export function beforeValidation(
  pipe: unknown,
  before: (built: unknown, sent: unknown, pipe: object) => PromiseLike<void> | void,
): void {
  if (!isObject(pipe)) return;
  const own = (name: string): unknown => Object.getOwnPropertyDescriptor(pipe, name)?.value;
  // A ParseArrayPipe hands each item to a pipe of its own.
  beforeValidation(own('validationPipe'), before);
  if (!own('validatorOptions') || Object.hasOwn(pipe, WATCHED)) return;
  const { toEmptyIfNil, validate } = pipe as Partial<Record<string, Method>>;
  if (!toEmptyIfNil || !validate) return;
  // The pipe calls the two methods in one tick, so no other request comes between them.
  let last: unknown;
  const define = (key: PropertyKey, value: unknown): boolean =>
    Reflect.defineProperty(pipe, key, { value, configurable: true, writable: true });
  define(WATCHED, true);
  define('toEmptyIfNil', function (this: unknown, ...args: unknown[]): unknown {
    last = args[0];
    return toEmptyIfNil.apply(this, args);
  });
  define('validate', function (this: unknown, ...args: unknown[]): unknown {
    const sent = last;
    last = undefined;
    const done = before(args[0], sent, pipe);
    return done ? done.then(() => validate.apply(this, args)) : validate.apply(this, args);
  });
}
