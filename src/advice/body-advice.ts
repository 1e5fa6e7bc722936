import type { IncomingHttpHeaders } from 'node:http';
import type { Awaitable } from '../support/awaitable.js';
import type { RequestContext } from '../context/request-context.js';
import type { HandlerMethod, MethodParameter } from '../routes/handler-method.js';

/** A request's headers and its body's bytes. */
export interface HttpInputMessage {
  /** Changed bytes are parsed by the `content-type` in here. */
  headers: IncomingHttpHeaders;
  /** The exact bytes sent, after content decoding. Empty if there were none. */
  body: Buffer;
}

/**
 * Reads or rewrites the body of handlers that have a `@Body()` parameter, after guards and before
 * every pipe. Each advice gets the result of the one before. Mark it with `@ControllerAdvice()`.
 */
export interface RequestBodyAdvice<T = unknown> {
  /** Asked once per route, at boot. By default the advice applies. */
  supports?(parameter: MethodParameter): boolean;
  /** For signatures and decryption. Changed bytes are parsed again, by the application's parser. */
  beforeBodyRead?(
    input: HttpInputMessage,
    parameter: MethodParameter,
    context: RequestContext,
  ): Awaitable<HttpInputMessage>;
  /** Gets the plain parsed value, which is not validated yet, and returns the body to go on with. */
  afterBodyRead?(body: T, parameter: MethodParameter, context: RequestContext): Awaitable<T>;
  /**
   * Called in place of `afterBodyRead` when no body, or JSON's `null`, was sent. It is not called
   * for what the parser refuses: empty JSON on Fastify, and `null` on Express.
   */
  handleEmptyBody?(
    body: T | undefined,
    parameter: MethodParameter,
    context: RequestContext,
  ): Awaitable<T | undefined>;
}

/**
 * Rewrites what handlers and exception handlers return, outside all of the application's
 * interceptors. Streams, files, redirects, views, SSE and `@Res()` handlers pass it by.
 */
export interface ResponseBodyAdvice<T = unknown> {
  /** Asked once per route, at boot. By default the advice applies. */
  supportsResponse?(handler: HandlerMethod): boolean;
  /** Spring's name for that. In a class that advises requests too, it selects only the requests. */
  supports?(returnType: MethodParameter): boolean;
  /** Returns the body to send. */
  beforeBodyWrite(body: T, handler: HandlerMethod, context: RequestContext): Awaitable<unknown>;
}
