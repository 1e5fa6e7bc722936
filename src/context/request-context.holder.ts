import type { Context } from './context.js';
import { OPEN_A_SCOPE, ScopeNotActiveError } from '../support/errors.js';
import { currentContext, currentFrame } from './frame.js';
import type { RequestContext, RequestLike, ResponseLike } from './request-context.js';

/** Explains why `use` found no context. */
export function noContextError(use: string, moreAdvice = ''): ScopeNotActiveError {
  const why = currentFrame()?.whyNoContext;
  return new ScopeNotActiveError(
    why ? `${use} ${why}` : `${use} outside a request.\n${OPEN_A_SCOPE}${moreAdvice}`,
  );
}

export function requireContext(use: string): Context {
  const context = currentContext();
  if (!context) throw noContextError(use);
  return context;
}

/** Reaches the current context from anywhere, without dependency injection. */
export class RequestContextHolder {
  private constructor() {}

  /** The current context. Throws `ScopeNotActiveError` outside one. */
  static current<TRequest = RequestLike, TResponse = ResponseLike>(): RequestContext<
    TRequest,
    TResponse
  > {
    const context: RequestContext<unknown, unknown> = requireContext(
      'RequestContextHolder.current() was called',
    );
    return context as RequestContext<TRequest, TResponse>;
  }

  /** The current context, or `undefined` outside one. */
  static currentOrUndefined<TRequest = RequestLike, TResponse = ResponseLike>():
    RequestContext<TRequest, TResponse> | undefined {
    const context: RequestContext<unknown, unknown> | undefined = currentContext();
    return context as RequestContext<TRequest, TResponse> | undefined;
  }
}
