import {
  concatMap,
  dematerialize,
  isObservable,
  materialize,
  type Observable,
  type ObservableNotification,
  of,
} from 'rxjs';
import { andThen, attempt, type Awaitable, isPromise } from '../support/awaitable.js';
import type { Context } from '../context/context.js';
import type { Transport } from '../context/context-seed.js';
import { currentContext } from '../context/frame.js';

interface ExpectedReply {
  /** One handler may call another as a plain method, and only the outer one replies. */
  taken: boolean;
  failure?: { readonly error: unknown };
}

/** Says that the first handler to be called in this context gives its reply. */
export function expectReply(context: Context): void {
  context.setSlot<ExpectedReply>(expectReply, { taken: false });
}

/**
 * Calls a message handler, and runs the context's `beforeCompletion` callbacks before its reply,
 * or the first value of it, goes on. Their failure thus reaches the filters as the handler's would.
 */
export function completeBeforeReply(transport: Transport, handle: () => unknown): unknown {
  const context = currentContext();
  const expected = context?.transport === transport && context.slot<ExpectedReply>(expectReply);
  // The callbacks run once, so an interceptor that retries must not get a success without them.
  if (expected && expected.failure) throw expected.failure.error;
  if (!expected || expected.taken) return handle();
  expected.taken = true;

  const complete = (): Awaitable<void> =>
    attempt(
      () => context.runBeforeCompletion(),
      (error) => {
        expected.failure = { error };
        throw error;
      },
    );
  const gate = (reply: unknown): unknown =>
    isObservable(reply)
      ? delayEach(reply, ({ kind }) => (kind === 'E' ? undefined : complete()))
      : andThen(reply, (value) => andThen(complete(), () => value));
  const result = handle();
  return isPromise(result) ? result.then(gate) : gate(result);
}

/** Has each value, and the error or the end, wait for `wait`. Their order is kept. */
export function delayEach<T>(
  source: Observable<T>,
  wait: (notification: ObservableNotification<T>) => Awaitable<void>,
): Observable<T> {
  return source.pipe(
    materialize(),
    concatMap((notification) => {
      const pending = wait(notification);
      return pending ? Promise.resolve(pending).then(() => notification) : of(notification);
    }),
    dematerialize(),
  );
}
