import { types } from 'node:util';
import type { Method } from '../../support/wrap-method.js';

/**
 * What a caller gets for the `promise` that `method` returned: the same outcome, but with `proxy`
 * where the value is `instance`.
 */
export function promisingProxy(
  promise: Promise<unknown>,
  method: Method,
  instance: object,
  proxy: object,
): Promise<unknown> {
  // A promise in a collection is data, and its owner may compare it with the one that it put there.
  if (!isPlain(promise) || types.isMap(instance) || types.isWeakMap(instance)) return promise;
  const swap = (value: unknown): unknown => (value === instance ? proxy : value);
  if (types.isAsyncFunction(method)) return promise.then(swap);
  const latest = latestRelays.get(instance);
  if (latest?.source === promise) return latest.relay;
  const relay = new Relay(promise, swap);
  if (!latest) latestRelays.set(instance, { source: promise, relay });
  else [latest.source, latest.relay] = [promise, relay];
  return relay;
}

/** By instance, so that a promise which is returned twice in a row is the same both times. */
const latestRelays = new WeakMap<object, { source: object; relay: Relay }>();

/**
 * A promise that follows another only once somebody waits for it. A function that is not `async` may
 * have handled the failure of the promise that it returns. One derived with `then()` would fail anew,
 * and end the process if the caller ignores it.
 */
class Relay extends Promise<unknown> {
  static override readonly [Symbol.species] = Promise;
  #follow: (() => void) | undefined;

  constructor(source: Promise<unknown>, swap: (value: unknown) => unknown) {
    let follow: (() => void) | undefined;
    super((resolve, reject) => {
      follow = (): void => void source.then((value) => resolve(swap(value)), reject);
    });
    this.#follow = follow;
  }

  // oxlint-disable-next-line unicorn/no-thenable
  override then<A = unknown, B = never>(
    onValue?: ((value: unknown) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.#follow?.();
    this.#follow = undefined;
    return super.then(onValue, onError);
  }
}

/** A subclass, or a promise with members of its own, has what one derived from it would lack. */
function isPlain(promise: Promise<unknown>): boolean {
  return Object.getPrototypeOf(promise) === Promise.prototype && Object.keys(promise).length === 0;
}
