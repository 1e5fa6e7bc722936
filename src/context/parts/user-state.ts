import { andThen, type Awaitable, isObject, isThenable } from '../../support/awaitable.js';
import type { Context } from '../context.js';
import { currentFrame, runInFrame } from '../frame.js';
import type { CurrentUserResolver } from '../request-context.js';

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
  resolve(resolver: CurrentUserResolver, context: Context): Awaitable<unknown> {
    // Something that the resolver calls may ask for the user, and would wait for itself.
    const frame = currentFrame();
    if (this.known || (frame?.findingUser && frame.context === context)) return this.user;
    if (this.#pending) return this.#pending;
    // In its caller's transaction, the lookup needs no second connection from a pool that may be empty.
    const locals = frame?.context === context ? frame.locals : undefined;
    const found = andThen(
      runInFrame({ context, locals, findingUser: true }, () => resolver.resolveUser(context)),
      (user) => {
        if (!this.known && user !== undefined && user !== null) this.set(user);
        return this.user;
      },
    );
    if (!isThenable(found)) return found;
    return (this.#pending = Promise.resolve(found).finally(() => (this.#pending = undefined)));
  }
}
