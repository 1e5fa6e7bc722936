import { andThen, type Awaitable, isObject, isThenable } from './awaitable.js';
import type { CurrentUserResolver, RequestContext } from './request-context.js';

/** Passport and guards put the user on the request; middleware on Fastify sees only the raw one. */
export function userOnRequest(request: unknown): unknown {
  if (!isObject(request)) return undefined;
  return request.user ?? (isObject(request.raw) ? request.raw.user : undefined) ?? undefined;
}

/** The user of one context, once it has been set or found by a `CurrentUserResolver`. */
export class UserState {
  known = false;
  user: unknown;
  #pending: Promise<unknown> | undefined;

  set(user: unknown): void {
    this.known = true;
    this.user = user ?? undefined;
  }

  /** Concurrent callers share one lookup. Finding nobody is not kept: a later guard may log in. */
  resolve(resolver: CurrentUserResolver, context: RequestContext): Awaitable<unknown> {
    if (this.known) return this.user;
    if (this.#pending) return this.#pending;
    const found = andThen(resolver.resolveUser(context), (user) => {
      if (!this.known && user !== undefined && user !== null) this.set(user);
      return this.user;
    });
    if (!isThenable(found)) return found;
    return (this.#pending = Promise.resolve(found).finally(() => (this.#pending = undefined)));
  }
}
