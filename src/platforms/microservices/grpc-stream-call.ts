import { catchError, defaultIfEmpty, defer, isObservable, type Observable, of } from 'rxjs';
import { observeIn } from '../../context/running/bind-to-scope.js';
import type { Context } from '../../context/context.js';
import { runInFrame } from '../../context/frame.js';
import { andThen, isObject } from '../../support/awaitable.js';
import { logFailure } from '../../support/log.js';
import type { Method } from '../../support/wrap-method.js';
import { INTERNAL_ERROR, tryToComplete } from '../messages/serve-message.js';
import type { GrpcCall } from './grpc-call.js';
import { statusText } from './grpc-status.js';

/**
 * Serves a `@GrpcStreamCall()` handler, which listens on the raw call and usually returns at once.
 * Its answer is `callback()` or `call.end()`, so that is what waits for `beforeCompletion` and what
 * ends the context.
 */
export function serveStreamCall(
  context: Context,
  call: GrpcCall,
  callback: Method | undefined,
  handle: (callback: Method | undefined) => unknown,
): Promise<unknown> {
  const release = holdUntilOver(call, context);
  const answer = callback && completingCallback(context, callback, release);
  if (!answer) completeBeforeEnd(context, call);

  // Nest 11 sends no error of such a handler, and leaves it to end the process as a rejection.
  const report = (error: unknown): Observable<undefined> => {
    context.fail(error);
    if (answer) answer(sendable(error), null);
    else call.emit('error', sendable(error));
    return of(undefined);
  };
  return runInFrame(context, async () => {
    try {
      const result = await handle(answer);
      if (!isObservable(result)) return result;
      const reply = result.pipe(catchError(report), defaultIfEmpty(undefined));
      return runEvenIfDropped(observeIn(context, reply), call);
    } catch (error) {
      context.fail(error);
      throw error;
    } finally {
      context.lifetime.handOver();
    }
  });
}

/** Nest 10 drops the Observable of such a handler, and with it a filter's answer. */
function runEvenIfDropped(reply: Observable<unknown>, call: GrpcCall): Observable<unknown> {
  let taken = false;
  setImmediate(() => {
    if (taken || call.cancelled) return;
    const subscription = reply.subscribe();
    call.once('cancelled', () => subscription.unsubscribe());
  });
  return defer(() => {
    taken = true;
    return reply;
  });
}

/** Keeps the context open until the call is over, or until the returned function is called. */
function holdUntilOver(call: GrpcCall, context: Context): () => void {
  let held = !call.cancelled;
  if (held) context.lifetime.hold();
  const release = (): void => {
    if (held) context.lifetime.handOver();
    held = false;
  };
  call.once('cancelled', release);
  call.once('finish', release);
  return release;
}

function completingCallback(context: Context, callback: Method, release: () => void): Method {
  return inOrder(context, (error, ...rest) => {
    if (error) context.fail(error);
    return andThen(tryToComplete(context), (succeeded) => {
      release();
      return succeeded ? callback(error, ...rest) : callback({ ...INTERNAL_ERROR }, null);
    });
  });
}

/** grpc-js takes an `error` event for the call's status, and then calls `end()` itself. */
function completeBeforeEnd(context: Context, call: GrpcCall): void {
  const end = call.end?.bind(call);
  if (!end) return;
  const emit = call.emit.bind(call);
  call.emit = (event, ...args): boolean => {
    if (event === 'error') context.fail(args[0]);
    return emit(event, ...args);
  };
  const endLater = inOrder(context, (...args) =>
    andThen(tryToComplete(context), (succeeded) =>
      succeeded ? end(...args) : call.emit('error', { ...INTERNAL_ERROR }),
    ),
  );
  call.end = (...args): unknown => (endLater(...args), call);
}

/** Has a second answer wait for the first, which it would otherwise overtake during the commit. */
function inOrder(context: Context, answer: Method): Method {
  let last: Promise<unknown> = Promise.resolve();
  return (...args): void => {
    last = last
      .then(() => answer(...args))
      .catch((error: unknown) => logFailure('A gRPC call was not answered', error, context.id));
  };
}

/** A filter may answer with anything, and grpc-js takes only an object with well-formed text. */
function sendable(error: unknown): object {
  const fields: Record<string, unknown> = isObject(error) ? error : { message: error };
  const { code, message, details, metadata } = fields;
  const text = details ?? message ?? INTERNAL_ERROR.message;
  return { code, metadata, message: statusText(text), details: statusText(text) };
}
