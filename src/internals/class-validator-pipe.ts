// The protected methods of Nest's ValidationPipe, which a subclass may override.
import { isObject } from '../support/awaitable.js';
import type { Method } from '../support/wrap-method.js';

const WATCHED = Symbol.for('nestjs-spring-scopes/validation-watched');

export interface ValidationWatcher {
  /** Runs before the pipe builds a DTO. What it returns is called once that has ended. */
  beforeBuilding(): (() => void) | undefined;
  /** Gets what the pipe built and what it built it from. The pipe waits for the result. */
  beforeValidating(built: unknown, sent: unknown, pipe: object): PromiseLike<void> | void;
}

/** Has a ValidationPipe call `watcher`. Any other pipe is left alone. */
export function watchValidation(pipe: unknown, watcher: ValidationWatcher): void {
  if (!isObject(pipe)) return;
  const own = (name: string): unknown => Object.getOwnPropertyDescriptor(pipe, name)?.value;
  // A ParseArrayPipe hands each item to a pipe of its own.
  watchValidation(own('validationPipe'), watcher);
  if (!own('validatorOptions') || Object.hasOwn(pipe, WATCHED)) return;
  const { toEmptyIfNil, validate } = pipe as Partial<Record<string, Method>>;
  if (!toEmptyIfNil || !validate) return;
  // The pipe calls the two methods in one tick, so no other request comes between them.
  let last: unknown;
  let undo: (() => void) | undefined;
  const end = (): void => {
    undo?.();
    last = undo = undefined;
  };
  const define = (key: PropertyKey, value: unknown): boolean =>
    Reflect.defineProperty(pipe, key, { value, configurable: true, writable: true });
  define(WATCHED, true);
  define('toEmptyIfNil', function (this: unknown, ...args: unknown[]): unknown {
    end();
    last = args[0];
    undo = watcher.beforeBuilding();
    // If building throws, validate() is not called.
    if (undo) queueMicrotask(end);
    return toEmptyIfNil.apply(this, args);
  });
  define('validate', function (this: unknown, ...args: unknown[]): unknown {
    const sent = last;
    end();
    const done = watcher.beforeValidating(args[0], sent, pipe);
    return done ? done.then(() => validate.apply(this, args)) : validate.apply(this, args);
  });
}
