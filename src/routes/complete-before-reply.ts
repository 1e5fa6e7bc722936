import { concat, concatMap, defer, EMPTY, isObservable, mergeMap, of } from 'rxjs';
import { andThen, isPromise } from '../context/awaitable.js';
import type { Context, Transport } from '../context/context.js';
import { currentContext } from '../context/frame.js';

/**
 * Calls a message handler, and runs the context's `beforeCompletion` callbacks before its reply,
 * or the first value of it, goes on. Their failure thus reaches the filters as the handler's would.
 */
export function completeBeforeReply(transport: Transport, handle: () => unknown): unknown {
  const context = currentContext();
  // One handler may call another as a plain method, and only the outer one replies.
  if (context?.transport !== transport || context.slot(completeBeforeReply)) return handle();
  context.setSlot(completeBeforeReply, true);
  const result = handle();
  return isPromise(result) ? result.then((reply) => gate(context, reply)) : gate(context, result);
}

function gate(context: Context, reply: unknown): unknown {
  if (!isObservable(reply))
    return andThen(reply, (value) => andThen(context.runBeforeCompletion(), () => value));
  const completed = defer(() => {
    const pending = context.runBeforeCompletion();
    return pending ? Promise.resolve(pending) : of(undefined);
  }).pipe(mergeMap(() => EMPTY));
  return concat(reply.pipe(concatMap((value) => concat(completed, of(value)))), completed);
}
