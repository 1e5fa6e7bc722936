import { types } from 'node:util';

/** A value, or a promise of it. */
export type Awaitable<T> = T | PromiseLike<T>;

export function isObject(value: unknown): value is Record<PropertyKey, unknown> {
  return typeof value === 'object' && value !== null;
}

export function isThenable<T>(value: Awaitable<T>): value is PromiseLike<T> {
  return (
    (isObject(value) || typeof value === 'function') &&
    typeof (value as { then?: unknown }).then === 'function'
  );
}

/** True for real promises only. A query builder is thenable too, and runs each time it is asked. */
export function isPromise(value: unknown): value is Promise<unknown> {
  return value instanceof Promise || (isObject(value) && types.isPromise(value));
}

export function ignore(): void {}

/** What `read` gives, or `undefined` if it throws. */
export function quietly<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

// The helpers below stay synchronous until they meet a promise, since most steps of most requests
// are synchronous and every promise costs an async-context hop.

export function andThen<T, R>(value: Awaitable<T>, next: (value: T) => Awaitable<R>): Awaitable<R> {
  return isThenable(value) ? Promise.resolve(value).then(next) : next(value);
}

/** Runs `step` on each item, one after another. Items appended meanwhile get their turn too. */
export function inTurn<T>(
  items: readonly T[],
  step: (item: T, index: number) => unknown,
  start = 0,
): Awaitable<void> {
  for (let index = start; index < items.length; index++) {
    const result = step(items[index] as T, index);
    if (isThenable(result)) {
      return Promise.resolve(result).then(() => inTurn(items, step, index + 1));
    }
  }
}

export function attempt<T>(
  action: () => Awaitable<T>,
  recover: (error: unknown) => T,
): Awaitable<T> {
  try {
    const result = action();
    return isThenable(result) ? Promise.resolve(result).catch(recover) : result;
  } catch (error) {
    return recover(error);
  }
}
