import { andThen, type Awaitable, isObject, isThenable } from '../../support/awaitable.js';
import type { Context } from '../context.js';
import { currentFrame, type Frame, runInFrame } from '../frame.js';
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
  #frame: Frame | undefined;
  #pending: Promise<unknown> | undefined;

  set(user: unknown): void {
    this.known = true;
    this.user = user ?? undefined;
  }

  /** Concurrent callers share one lookup. Finding nobody is not kept: a later guard may log in. */
  resolve(resolver: CurrentUserResolver, context: Context): Awaitable<unknown> {
    // Something that the resolver calls may ask for the user, and would wait for itself.
    if (this.known || (this.#frame && currentFrame() === this.#frame)) return this.user;
    if (this.#pending) return this.#pending;
    this.#frame = { context };
    const found = andThen(
      runInFrame(this.#frame, () => resolver.resolveUser(context)),
      (user) => {
        if (!this.known && user !== undefined && user !== null) this.set(user);
        return this.user;
      },
    );
    if (!isThenable(found)) return found;
    return (this.#pending = Promise.resolve(found).finally(() => (this.#pending = undefined)));
  }
}
