import type { Awaitable } from '../../support/awaitable.js';
import { logFailure } from '../../support/log.js';
import { requireContext } from '../request-context.holder.js';
import { withoutLocals } from '../scope-local.js';
import { wrappingDecorator } from '../../support/wrap-method.js';

function start<T>(name: string, work: () => Awaitable<T>): Promise<T> {
  const context = requireContext(`${name} was called`);
  context.assertActive(`${name} was called`);
  context.lifetime.holdForBackground();
  const result = withoutLocals(async (): Promise<T> => work());
  // This also marks the promise as handled, so that a caller need not await it.
  void result
    .catch((error: unknown) => logFailure(`Background work from ${name} failed`, error, context.id))
    // A caller who awaits the result goes on within this turn, and still finds the context open.
    .then(() => setImmediate(() => context.lifetime.releaseFromBackground()));
  return result;
}

/**
 * Starts `work` in the current context and keeps that open until the work settles. The response
 * does not wait. A failure is logged, and also rejects the returned promise.
 */
export function runInBackground<T>(work: () => Awaitable<T>): Promise<T> {
  return start('runInBackground()', work);
}

/** Runs each call of the method through `runInBackground`. */
export function Background(): MethodDecorator {
  return wrappingDecorator(
    '@Background()',
    (method, name) =>
      function (...args) {
        return start(`${name}()`, () => method.apply(this, args));
      },
  );
}
