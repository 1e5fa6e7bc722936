import { defer, finalize, isObservable, tap } from 'rxjs';
import { attempt, isPromise } from '../context/awaitable.js';
import { observeIn } from '../context/bind-to-scope.js';
import type { Context } from '../context/context.js';
import { runInFrame } from '../context/frame.js';
import { logFailure } from '../context/log.js';
import { Timer } from '../context/timer.js';

/** Runs what is left of `beforeCompletion`, now that nobody can be told of a failure, and lets go. */
export function conclude(context: Context): void {
  void attempt(
    () => context.runBeforeCompletion(),
    (error) => logFailure('A beforeCompletion callback failed', error, context.id),
  );
  context.lifetime.handOver();
}

/** Calls `handle` in a newly opened context, which lasts until the reply, Observable or not, is complete. */
export function serveMessage(context: Context, handle: () => unknown): unknown {
  const failed = (error: unknown): never => {
    context.fail(error);
    conclude(context);
    throw error;
  };
  return runInFrame(context, () => {
    let result: unknown;
    try {
      result = handle();
    } catch (error) {
      failed(error);
    }
    return isPromise(result)
      ? result.then((reply) => follow(context, reply), failed)
      : follow(context, result);
  });
}

function follow(context: Context, reply: unknown): unknown {
  if (!isObservable(reply)) {
    conclude(context);
    return reply;
  }
  let open = true;
  const end = (cutShort: boolean): void => {
    if (!open) return;
    open = false;
    if (!cutShort) return conclude(context);
    context.abort();
    context.lifetime.handOver();
  };
  // A custom transport might never subscribe.
  const unclaimed = new Timer(() => end(true)).start(context.app!.settings.abortGrace);
  const followed = reply.pipe(
    tap({ error: (error: unknown) => context.fail(error), unsubscribe: () => end(true) }),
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
