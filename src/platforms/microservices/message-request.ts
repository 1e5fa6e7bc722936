import { isObject } from '../../support/awaitable.js';
import { isGrpcCall } from './grpc-call.js';

/** `context.request` for a message or an event. It has the shape of Nest's own `RequestContext`. */
export interface MessageRequest<TData = unknown, TContext = unknown> {
  /** The pattern of the handler. */
  readonly pattern: unknown;
  /** The payload. */
  readonly data: TData;
  /** The transport's context, as `@Ctx()` gives it. */
  readonly context: TContext;
  /** What a guard has put on `context.user`. It never comes from the payload. */
  readonly user: unknown;
  /** `pattern`. */
  getPattern(): unknown;
  /** `data`. */
  getData(): TData;
  /** `context`. */
  getContext(): TContext;
}

export function requestFor(pattern: unknown, data: unknown, context: unknown): MessageRequest {
  // A `@GrpcStreamCall()` handler gets the call as its payload, and no context beside it.
  const holder = isGrpcCall(data) ? data.metadata : context;
  return {
    pattern,
    data,
    context,
    get user(): unknown {
      return isObject(holder) ? holder.user : undefined;
    },
    getPattern: () => pattern,
    getData: () => data,
    getContext: () => context,
  };
}
