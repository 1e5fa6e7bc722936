import type { Context } from '../../context/context.js';
import { runInFrame } from '../../context/frame.js';
import { isObject } from '../../support/awaitable.js';

/** The part of a grpc-js server call that is used here. */
export interface GrpcCall {
  readonly cancelled: boolean;
  readonly metadata: object;
  emit(event: string | symbol, ...args: unknown[]): boolean;
  once(event: string, listener: () => void): unknown;
  /** Only a call that streams its input has this. */
  readonly read?: unknown;
  /** Only a call that streams its replies has this. */
  end?(...args: unknown[]): unknown;
}

/** No payload can pass for one, since a payload holds no functions. */
export function isGrpcCall(value: unknown): value is GrpcCall {
  return isObject(value) && typeof value.sendMetadata === 'function' && isObject(value.metadata);
}

/**
 * Runs the call's listeners in its context, and with them the operators on a handler's input stream.
 * They would otherwise run in whatever context the connection, which calls share, was opened in.
 */
export function tieCallToContext(call: GrpcCall, context: Context): void {
  const emit = call.emit.bind(call);
  call.emit = (event, ...args): boolean => {
    // grpc-js also emits this after an answer. It is handled ahead of Nest's own listener, which
    // completes the input as if the client had sent all of it.
    if (event === 'cancelled' && context.unanswered) cancel(call, context);
    return runInFrame(context, () => emit(event, ...args));
  };
  if (call.cancelled) cancel(call, context);
}

/** An input stream that was cut short must not be committed as if it were whole. */
function cancel(call: GrpcCall, context: Context): void {
  if (call.read) context.fail(new Error('The client cancelled the call.'));
  context.abort();
}
