import type { IncomingHttpHeaders } from 'node:http';
import type { AttributeKey } from './attribute-key.js';
import type { CachedBody } from '../body/cached-body.js';

/** What the requests of Express and Fastify have in common. Their own types fit this one. */
export interface RequestLike {
  /** The headers, by their lower-case names. */
  readonly headers: IncomingHttpHeaders;
  /** The HTTP method, such as `GET`. */
  readonly method: string;
  /** The path and the query string. */
  readonly url: string;
  /** The path's parameters, by name. Fastify types them as `unknown`, which only `any` can take. */
  // oxlint-disable-next-line typescript/no-explicit-any
  readonly params?: any;
  /** The parsed query string. It is `any` for the same reason. */
  // oxlint-disable-next-line typescript/no-explicit-any
  readonly query?: any;
  /** The parsed body, with any changes since. `context.body` is the body as it was received. */
  body?: unknown;
  /** The user, as Passport sets it. Middleware on Fastify sets it on `raw` instead. `context.user` finds both. */
  user?: unknown;
  /** The session library's record, if one is registered. */
  session?: unknown;
}

/** What the responses of Express and Fastify have in common. */
export interface ResponseLike {
  /** The status as it stands now. */
  readonly statusCode: number;
  /** Sets the status. */
  status(code: number): this;
  /** Sets a header. */
  header(name: string, value: string | string[]): this;
  /** Reads a header that has been set. */
  getHeader(name: string): number | string | string[] | undefined;
}

/** `T`, in a place that it is not inferred from. TypeScript has `NoInfer` only from 5.4 on. */
type Uninferred<T> = [T][T extends unknown ? 0 : never];

/** How a unit of work has gone so far. */
export interface Outcome {
  /**
   * Nothing was thrown, an HTTP status is below 400, and the work was not cut short. A handler that
   * runs to its end after its client has left still succeeds.
   */
  readonly succeeded: boolean;
  /** The first error that was thrown, even if it was handled. Nest's middleware shows only in `status`. */
  readonly error: unknown;
  /** The HTTP status, where there is one. */
  readonly status: number | undefined;
  /** The client left before the response was complete. */
  readonly aborted: boolean;
}

/**
 * The state of one unit of work: an HTTP request, a GraphQL operation, a message or a job.
 * After its end `id`, `active`, `signal` and `outcome` stay readable, `body` is empty, and all
 * else throws `ScopeEndedError`.
 */
export abstract class RequestContext<TRequest = RequestLike, TResponse = ResponseLike> {
  /** Names this unit of work in logs. */
  abstract readonly id: string;
  /** False once the context has ended. */
  abstract readonly active: boolean;
  /** The framework's request, or the transport's message. Undefined in a job that was given none. */
  abstract readonly request: TRequest;
  /** The framework's response. Undefined outside HTTP. */
  abstract readonly response: TResponse;
  /** The body as it was received. */
  abstract readonly body: CachedBody;
  /** Aborted when the client leaves. */
  abstract readonly signal: AbortSignal;
  /** The user, as far as known. Reading it resolves nothing. */
  abstract readonly user: unknown;
  /** How the work has gone so far. It is final in `onComplete` callbacks and disposers. */
  abstract readonly outcome: Outcome;

  /** Finds the user, through the module's `currentUser` provider if there is one. */
  abstract resolveUser<TUser = unknown>(): Promise<TUser | undefined>;
  /** Sets the user for the rest of this context. `undefined` means that there is none. */
  abstract setUser(user: unknown): void;

  /** Reads an attribute. */
  abstract getAttribute<T = unknown>(key: string | AttributeKey<T>): T | undefined;
  /** Sets an attribute. */
  abstract setAttribute<T>(key: string | AttributeKey<T>, value: Uninferred<T>): void;
  /** Removes an attribute. */
  abstract removeAttribute(key: string | AttributeKey<unknown>): void;

  /**
   * Runs `callback` once the answer is known and before any of it is sent: the place to commit.
   * If the callback throws, the caller gets that error in place of a success.
   */
  abstract beforeCompletion(callback: (outcome: Outcome) => unknown): void;
  /** Runs `callback` after the answer and all background work, before beans are disposed. */
  abstract onComplete(callback: (outcome: Outcome) => unknown): void;
}

/** The provider behind the `currentUser` option. */
export interface CurrentUserResolver<TUser = unknown> {
  /** Returns the user, or nothing if there is none yet. A user once found is kept. */
  resolveUser(
    context: RequestContext,
  ): TUser | null | undefined | PromiseLike<TUser | null | undefined>;
}
