import { catchError, defer, finalize, isObservable, type Observable, tap, throwError } from 'rxjs';
import { andThen, attempt, type Awaitable, isPromise } from '../../support/awaitable.js';
import { observeIn } from '../../context/running/bind-to-scope.js';
import type { Context } from '../../context/context.js';
import { runInFrame } from '../../context/frame.js';
import { logFailure } from '../../support/log.js';
import { Timer } from '../../support/timer.js';
import { delayEach, expectReply } from '../../routes/complete-before-reply.js';

/** How a transport treats what a handler returns. */
export interface Delivery {
  /** The sender gets a `reply`. The result of an `event` is run to its end, and a `hook`'s is dropped. */
  readonly kind: 'reply' | 'event' | 'hook';
  /** The reply in place of a success, when a `beforeCompletion` callback fails too late for any filter. */
  readonly refusal: Observable<unknown>;
  senderHasLeft(context: Context): boolean;
}

/** What Nest tells a sender of an error that no filter has handled. */
export const INTERNAL_ERROR = { status: 'error', message: 'Internal server error' } as const;

const COMMIT_FAILED = new Error('A beforeCompletion callback failed.');

/** Runs the `beforeCompletion` callbacks unless they have run. If one spoils a success, logs that and gives false. */
export function tryToComplete(context: Context): Awaitable<boolean> {
  return attempt(
    () => andThen(context.runBeforeCompletion(), () => true),
    (error) => {
      logFailure('A beforeCompletion callback failed', error, context.id);
      return false;
    },
  );
}

/** Calls `handle` in a newly opened context, which lasts until the reply, Observable or not, is complete. */
export function serveMessage(context: Context, delivery: Delivery, handle: () => unknown): unknown {
  const conclude = (): Awaitable<boolean> =>
    andThen(tryToComplete(context), (succeeded) => {
      context.lifetime.handOver();
      return succeeded;
    });
  const returned = (reply: unknown): unknown =>
    isObservable(reply) && delivery.kind !== 'hook'
      ? keepOpenFor(context, delivery, reply)
      : andThen(conclude(), (succeeded) => (succeeded ? reply : delivery.refusal));
  const failed = (error: unknown): never => {
    context.fail(error);
    void conclude();
    throw error;
  };
  if (delivery.kind === 'reply') expectReply(context);
  return runInFrame(context, () => {
    let result: unknown;
    try {
      result = handle();
    } catch (error) {
      failed(error);
    }
    return isPromise(result) ? result.then(returned, failed) : returned(result);
  });
}

/** Keeps the context open until an Observable reply ends, or until nobody is left to receive it. */
function keepOpenFor(
  context: Context,
  delivery: Delivery,
  reply: Observable<unknown>,
): Observable<unknown> {
  let open = true;
  const end = (cutShort: boolean): void => {
    if (!open) return;
    open = false;
    if (cutShort) context.abort();
    context.lifetime.handOver();
  };
  // Nest does not subscribe for a sender who has left, and a custom transport might never do so.
  const subscribeWithin = delivery.senderHasLeft(context) ? 1 : context.app!.settings.abortGrace;
  const neverSubscribed = new Timer(() => end(true)).start(subscribeWithin);
  const watched = completing(context, delivery, reply).pipe(
    tap({ unsubscribe: () => end(true) }),
    finalize(() => end(false)),
  );
  return observeIn(
    context,
    defer(() => {
      neverSubscribed.stop();
      return watched;
    }),
  );
}

/** Runs `beforeCompletion` ahead of a reply that the handler did not give, such as a filter's. */
function completing(
  context: Context,
  delivery: Delivery,
  reply: Observable<unknown>,
): Observable<unknown> {
  return delayEach(reply, (notification) => {
    if (notification.kind === 'N' && delivery.kind === 'event') return undefined;
    if (notification.kind === 'E') context.fail(notification.error);
    return andThen(tryToComplete(context), (succeeded) => {
      if (!succeeded) throw COMMIT_FAILED;
    });
  }).pipe(
    catchError((error: unknown) =>
      error === COMMIT_FAILED ? delivery.refusal : throwError(() => error),
    ),
  );
}
