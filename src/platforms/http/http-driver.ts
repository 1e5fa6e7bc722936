import type { IncomingMessage, ServerResponse } from 'node:http';
import type { HttpInputMessage } from '../../advice/body-advice.js';
import type { RequestLike } from '../../context/request-context.js';
import type { BootWarnings } from '../../support/boot-warnings.js';

/** A request and its response, as the framework has them and as Node does. */
export interface HttpPair {
  /** As it was on entry. Routers strip their prefixes from the request's own. */
  readonly url: string;
  readonly request: RequestLike;
  readonly response: object;
  readonly req: IncomingMessage;
  readonly res: ServerResponse;
}

/** Keeps a parser's refusal of a body until the route's advice has seen the bytes. */
export interface RefusalSink {
  wants(request: object): boolean;
  /** The request has reached one of Nest's routes. */
  isRouted(request: object): boolean;
  defer(request: object, refusal: unknown): void;
}

/** The application's own body parsers, as `beforeBodyRead` advice needs them. */
export interface BodyParsers {
  /** Lets the bodies that `sink` wants get past a parser that cannot parse them. */
  deferRefusals(sink: RefusalSink): void;
  /** Called as a request enters whose body the sink wants. */
  beforeParsing?(): void;
  /** The application's size limit for this request's body. */
  limitFor(pair: HttpPair): Promise<number>;
  /** Runs the application's parser for the message's type. Undefined if it has none. */
  parse(pair: HttpPair, message: HttpInputMessage): Promise<{ body: unknown } | undefined>;
}

export type Enter = (request: RequestLike, response: object, proceed: () => void) => void;

/** What differs between Express and Fastify. */
export interface HttpDriver {
  readonly parsers: BodyParsers;
  /** Has `enter` called ahead of all middleware and parsers. It must call `proceed`. */
  mount(enter: Enter, warnings: BootWarnings): void;
  /** If other applications share the server, has `resume` called ahead of what is added next. */
  resumeHere?(resume: Enter): void;
  /** Node's own request and response, and the URL, from the framework's. */
  pairOf(request: RequestLike, response: object): HttpPair;
  /** Gives a request that has only just entered all of the framework's methods, for the application's code. */
  complete?(request: RequestLike): void;
  /** Called right after Nest registered `path`. Gives a test for requests that are not routed yet. */
  matcherFor(path: unknown): (pair: HttpPair) => boolean;
}
