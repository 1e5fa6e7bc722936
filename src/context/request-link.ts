import { isObject } from '../support/awaitable.js';
import type { Context } from './context.js';

/** Where Node's request object keeps its context. */
export const CONTEXT = Symbol.for('nestjs-spring-scopes/context');

/** The context of an HTTP request itself, which is right even where the current one has been lost. */
export function contextOfRequest(request: unknown): Context | undefined {
  if (!isObject(request)) return undefined;
  return (request[CONTEXT] ?? (isObject(request.raw) ? request.raw[CONTEXT] : undefined)) as
    Context | undefined;
}
