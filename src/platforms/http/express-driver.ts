import { BadRequestException } from '@nestjs/common';
import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import type { HttpInputMessage } from '../../advice/body-advice.js';
import type { RequestLike } from '../../context/request-context.js';
import type { Enter, HttpDriver, HttpPair, RefusalSink } from './http-driver.js';

type Next = (error?: unknown) => void;
type Middleware = (request: object, response: object, next: Next) => unknown;

interface Layer {
  handle: Middleware;
  match(path: string): boolean;
}

export interface ExpressApp {
  handle(request: object, response: object, next?: Next): void;
  /** The prototype that Express gives each request. */
  readonly request: object;
  readonly router: { readonly stack: Layer[] };
}

/** The names of body-parser's middleware, by which Nest recognises it too. */
const PARSERS = ['jsonParser', 'urlencodedParser', 'textParser', 'rawParser'];

/** body-parser's default. */
const DEFAULT_LIMIT = 100 * 1024;

export class ExpressDriver implements HttpDriver {
  constructor(private readonly app: ExpressApp) {}

  /**
   * Enters ahead of Express itself, not as middleware. Express swaps the prototypes of the request
   * and the response, after which V8 is slow to add the few properties that we need.
   */
  mount(enter: Enter): void {
    const { app } = this;
    const handle = app.handle.bind(app);
    app.handle = (request, response, next): void =>
      enter(request as RequestLike, response, () => handle(request, response, next));
  }

  pairOf(request: RequestLike, response: object): HttpPair {
    return {
      url: request.url,
      request,
      response,
      req: request as IncomingMessage,
      res: response as ServerResponse,
    };
  }

  complete(request: RequestLike): void {
    Object.setPrototypeOf(request, this.app.request);
  }

  matcherFor(): (pair: HttpPair) => boolean {
    const layer = this.app.router.stack.at(-1)!;
    return (pair) => matches(layer, pair);
  }

  /** Wraps each parser in place: an error middleware would skip all that lies between the two. */
  deferRefusals(sink: RefusalSink): void {
    for (const layer of this.#parsers()) {
      const parser = layer.handle;
      const tolerant: Middleware = (request, response, next) => {
        if (!sink.wants(request)) return parser(request, response, next);
        return parser(request, response, (error) => {
          if ((error as { type?: unknown } | undefined)?.type !== 'entity.parse.failed')
            return next(error);
          sink.defer(
            request,
            new BadRequestException((error as Error).message, {
              cause: error,
              description: 'Bad Request',
            }),
          );
          next();
        });
      };
      layer.handle = Object.defineProperty(tolerant, 'name', { value: parser.name });
    }
  }

  /** A parser keeps its limit to itself, but names it when it refuses a body that is too long. */
  async limitFor(pair: HttpPair): Promise<number> {
    const length = String(Number.MAX_SAFE_INTEGER);
    for (const type of [pair.request.headers['content-type'], 'application/json']) {
      const limit = await this.#run(
        pair,
        { 'content-type': type, 'content-length': length },
        Buffer.alloc(0),
      ).then(
        () => undefined,
        (error: unknown) => (error as { limit?: number }).limit,
      );
      if (limit !== undefined) return limit;
    }
    return DEFAULT_LIMIT;
  }

  parse(
    pair: HttpPair,
    { headers, body }: HttpInputMessage,
  ): Promise<{ body: unknown } | undefined> {
    return this.#run(
      pair,
      { 'content-type': headers['content-type'], 'content-length': String(body.length) },
      body,
    );
  }

  /** Shows the parsers a stand-in request, so that the real one and its `rawBody` stay as they are. */
  async #run(
    pair: HttpPair,
    headers: IncomingHttpHeaders,
    bytes: Buffer,
  ): Promise<{ body: unknown } | undefined> {
    const { method, url, originalUrl } = pair.request as RequestLike & { originalUrl: string };
    const {
      'content-encoding': _coding,
      'transfer-encoding': _framing,
      ...others
    } = pair.request.headers;
    const stream = Readable.from([bytes], { objectMode: false });
    const standIn = Object.assign(stream, {
      method,
      url,
      originalUrl,
      headers: { ...others, ...headers },
      body: undefined,
    });
    for (const { handle } of this.#parsers().filter((layer) => matches(layer, pair))) {
      await new Promise<void>((resolve, reject) => {
        handle(standIn, pair.response, (error) => (error ? reject(error) : resolve()));
      });
      if (standIn.body !== undefined) return { body: standIn.body };
    }
    return undefined;
  }

  #parsers(): Layer[] {
    return this.app.router.stack.filter(({ handle }) => PARSERS.includes(handle.name));
  }
}

function matches(layer: Layer, { url }: HttpPair): boolean {
  try {
    // A copy, since a layer notes each match on itself for the router to read.
    return (Object.create(layer) as Layer).match(
      url.replace(/^https?:\/\/[^/]*/i, '').split(/[?#]/, 1)[0]!,
    );
  } catch {
    return false;
  }
}
