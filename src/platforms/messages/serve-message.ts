import { catchError, defer, finalize, isObservable, type Observable, tap, throwError } from 'rxjs';
import { andThen, attempt, type Awaitable, isPromise } from '../../support/awaitable.js';
import { observeIn } from '../../context/bind-to-scope.js';
import type { Context } from '../../context/context.js';
import { runInFrame } from '../../context/frame.js';
import { logFailure } from '../../support/log.js';
import { Timer } from '../../support/timer.js';
import { delayEach, expectReply } from '../../routes/complete-before-reply.js';

/** How a transport treats what a handler returns. */
export interface Delivery {
  /** The sender gets a `reply`. The result of an `event` is run to its end, and a `hook`'s is dropped. */
  readonly kind: 'reply' | 'event' | 'hook';
  /** Stands in for a success that a `beforeCompletion` callback spoils out of the filters' reach. */
  readonly refusal: Observable<unknown>;
  senderHasLeft(context: Context): boolean;
}

/** What Nest tells a sender of an error that no filter has handled. */
export const INTERNAL_ERROR = { status: 'error', message: 'Internal server error' } as const;

const SPOILT = new Error('A beforeCompletion callback failed.');

/** Runs what is left of `beforeCompletion`, and tells whether the outcome stands. A failure is logged. */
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
    andThen(tryToComplete(context), (stands) => {
      context.lifetime.handOver();
      return stands;
    });
  const returned = (reply: unknown): unknown =>
    isObservable(reply) && delivery.kind !== 'hook'
      ? follow(context, delivery, reply)
      : andThen(conclude(), (stands) => (stands ? reply : delivery.refusal));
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

function follow(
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
  const patience = delivery.senderHasLeft(context) ? 1 : context.app!.settings.abortGrace;
  const unclaimed = new Timer(() => end(true)).start(patience);
  const followed = completing(context, delivery, reply).pipe(
    tap({ unsubscribe: () => end(true) }),
    finalize(() => end(false)),
  );
  return observeIn(
    context,
    defer(() => {
      unclaimed.stop();
      return followed;
    }),
  );
}

/** Covers the replies that the handler did not give, such as a filter's or an interceptor's own. */
function completing(
  context: Context,
  delivery: Delivery,
  reply: Observable<unknown>,
): Observable<unknown> {
  return delayEach(reply, (notification) => {
    if (notification.kind === 'N' && delivery.kind === 'event') return undefined;
    if (notification.kind === 'E') context.fail(notification.error);
    return andThen(tryToComplete(context), (stands) => {
      if (!stands) throw SPOILT;
    });
  }).pipe(
    catchError((error: unknown) => (error === SPOILT ? delivery.refusal : throwError(() => error))),
  );
}
