import type { Awaitable } from '../../support/awaitable.js';
import { logFailure } from '../../support/log.js';
import { checkValue, isFunction } from '../../support/option-checks.js';
import { runInBackground } from './background.js';
import { currentContext, runInFrame } from '../frame.js';
import type { Lifetime } from '../parts/lifetime.js';

/** What `bindInBackground` returns. */
export interface BackgroundCallback<This, Args extends unknown[], R> {
  /** Calls the callback in the context that it was bound in. */
  (this: This, ...args: Args): Promise<R>;
  /** Lets the context end without waiting for a call, as when a queue drops the task. */
  cancel(this: void): void;
}

/** A callback that was thrown away uncalled would keep its context open until shutdown. */
const dropped = new FinalizationRegistry<Lifetime>((lifetime) => lifetime.releaseFromBackground());

/**
 * Ties a callback to the current context, and keeps that open until the callback has been called and
 * has settled: the way to hand work to a queue or an executor. The response does not wait. A failure
 * is logged, and also rejects the returned promise. A callback bound outside any context runs outside any.
 */
export function bindInBackground<This, Args extends unknown[], R>(
  callback: (this: This, ...args: Args) => Awaitable<R>,
): BackgroundCallback<This, Args, R> {
  checkValue('bindInBackground(): the callback', callback, isFunction);
  const context = currentContext();
  context?.assertActive('bindInBackground() was called');

  function cancel(): void {
    if (dropped.unregister(cancel)) context!.lifetime.releaseFromBackground();
  }

  function bound(this: This, ...args: Args): Promise<R> {
    const work = async (): Promise<R> => callback.apply(this, args);
    const result = runInFrame(context, () => {
      if (context?.active) return runInBackground(work);
      const unheld = work();
      unheld.catch((error: unknown) =>
        logFailure('A callback from bindInBackground() failed', error, context?.id),
      );
      return unheld;
    });
    cancel();
    return result;
  }

  if (context) {
    context.lifetime.holdForBackground();
    dropped.register(bound, context.lifetime, cancel);
  }
  return Object.assign(bound, { cancel });
}
