import type { Application } from './application.js';
import type { CachedBody } from '../body/cached-body.js';

export type Transport = 'http' | 'graphql' | 'rpc' | 'ws' | 'job';

/** What a context needs from the HTTP exchange that it belongs to. */
export interface Exchange {
  readonly status: number;
  /** Some of the response has gone out. */
  readonly started: boolean;
  /** The response is a stream that is under way, or an event stream that is still to start. */
  readonly streaming: boolean;
  /** The application has written all of the response, whether or not the client is still there. */
  readonly answered: boolean;
  /** Makes the first byte wait for `Context.runBeforeCompletion()`. */
  holdBack(): void;
  /** Whether the request's method and path match one of `routes`, for use before it is routed. */
  mayReach(routes: Iterable<object>): boolean;
}

/** What an entry point knows when it opens a context. */
export interface ContextSeed {
  app: Application | undefined;
  transport: Transport;
  id?: string;
  request?: unknown;
  response?: unknown;
  body?: CachedBody;
  exchange?: Exchange;
}
