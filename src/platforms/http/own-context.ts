import type { Context } from '../../context/context.js';
import { CONTEXT, contextOfRequest } from '../../context/request-link.js';

// Applications may share an Express instance, or be mounted in one another. Each then opens a
// context for the same request, and the request is linked to that of the one that is serving it.
const ALL_CONTEXTS = Symbol.for('nestjs-spring-scopes/all-contexts');

interface Linked {
  [CONTEXT]?: Context;
  [ALL_CONTEXTS]?: Context[];
  raw?: Linked;
}

/** Makes `context` the one that Node's request object leads to. */
export function linkRequest(req: object, context: Context): void {
  const linked = req as Linked;
  const other = linked[CONTEXT];
  linked[CONTEXT] = context;
  if (!other) return;
  const all = (linked[ALL_CONTEXTS] ??= [other]);
  if (!all.includes(context)) all.push(context);
}

/** The context that `app` has opened for a request, whichever one the request is linked to. */
export function contextIn(app: Context['app'], request: unknown): Context | undefined {
  const linked = contextOfRequest(request);
  if (!linked || linked.app === app) return linked;
  const req = (request as Linked).raw ?? (request as Linked);
  return req[ALL_CONTEXTS]?.findLast((context) => context.app === app);
}
