import { BadRequestException } from '@nestjs/common';
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import type { HttpInputMessage } from '../../advice/body-advice.js';
import {
  type ExpressApp,
  isNamedAsParser,
  type Layer,
  layersOf,
  type Middleware,
  type Next,
  onParsedFlagRead,
  parserErrorTypeOf,
  wrapLayer,
} from '../../internals/express.js';
import type { Method } from '../../support/wrap-method.js';
import type { BodyParsers, HttpPair, RefusalSink } from './http-driver.js';

/** body-parser's default. */
const DEFAULT_LIMIT = 100 * 1024;

/** A middleware that a request went through, and the request's URL as that one saw it. */
interface Passage {
  readonly layer: Layer;
  readonly run: Middleware;
  readonly url: string;
}

type Request = IncomingMessage & { body?: unknown };

/**
 * The body parsers of an Express application. To Express they are middleware like any other, and
 * monitoring tools and applications wrap them, so they are told apart by how they treat a request.
 */
export class ExpressParsers implements BodyParsers {
  readonly #parsers = new WeakSet<Layer>();
  readonly #watched = new WeakSet<Layer>();
  readonly #passages = new WeakMap<object, Passage[]>();
  #sink!: RefusalSink;
  #layerCount = 0;

  constructor(
    private readonly app: ExpressApp,
    adapter: object,
  ) {
    for (const name of ['registerParserMiddleware', 'useBodyParser'])
      this.#noteAdded(adapter, name);
  }

  deferRefusals(sink: RefusalSink): void {
    this.#sink = sink;
  }

  /** Watches each layer in place: an error middleware would skip all that lies between the two. */
  beforeParsing(): void {
    const layers = layersOf(this.app);
    if (layers.length === this.#layerCount) return;
    this.#layerCount = layers.length;
    for (const layer of layers) {
      if (this.#watched.has(layer)) continue;
      this.#watched.add(layer);
      if (isNamedAsParser(layer)) this.#parsers.add(layer);
      wrapLayer(
        layer,
        (run) =>
          (request, response, next): unknown =>
            this.#sink.wants(request)
              ? this.#pass({ layer, run, url: (request as Request).url! }, request, response, next)
              : run(request, response, next),
      );
    }
  }

  /** A parser keeps its limit to itself, but names it when it refuses a body that is too long. */
  async limitFor(pair: HttpPair): Promise<number> {
    const length = String(Number.MAX_SAFE_INTEGER);
    for (const type of [pair.request.headers['content-type'], 'application/json']) {
      const headers = { 'content-type': type, 'content-length': length };
      const limit = await this.#run(pair, headers, Buffer.alloc(0)).then(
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
    const own = { 'content-type': headers['content-type'], 'content-length': String(body.length) };
    return this.#run(pair, own, body);
  }

  /** Whatever that method of Nest's adapter adds is a parser. */
  #noteAdded(adapter: object, name: string): void {
    const add = Reflect.get(adapter, name) as Method | undefined;
    if (!add) return;
    Reflect.set(adapter, name, (...args: unknown[]): unknown => {
      const known = layersOf(this.app).length;
      const result = add.apply(adapter, args);
      for (const layer of layersOf(this.app).slice(known)) this.#parsers.add(layer);
      return result;
    });
  }

  /** A parser shows itself before it reads a byte: it asks whether the request is parsed, and adds a `body`. */
  #pass(passage: Passage, request: object, response: object, next: Next): void {
    const req = request as Request;
    const { layer } = passage;
    const routed = (): boolean => this.#sink.isRouted(request);
    if (routed()) return void passage.run(request, response, next);
    this.#passages.set(request, [...(this.#passages.get(request) ?? []), passage]);

    const blank = Object.hasOwn(req, 'body') && req.body === undefined;
    if (blank) delete req.body;
    const bare = !('body' in req);
    let passed = false;
    let asked = false;
    const look = (): void => {
      if (passed) return;
      if (asked && bare && 'body' in req && req.body === undefined && !routed())
        this.#parsers.add(layer);
      if (blank && !('body' in req)) req.body = undefined;
    };
    onParsedFlagRead(req, 'finished', () => (asked = true));
    onParsedFlagRead(req, '_body', () => !passed && !routed() && this.#parsers.add(layer));
    passage.run(request, response, (error) => {
      look();
      passed = true;
      const type = routed() ? undefined : parserErrorTypeOf(error);
      if (type !== undefined) this.#parsers.add(layer);
      if (type !== 'entity.parse.failed') return next(error);
      const details = { cause: error, description: 'Bad Request' };
      this.#sink.defer(request, new BadRequestException((error as Error).message, details));
      next();
    });
    look();
  }

  /** Shows the parsers a stand-in request, so that the real one and its `rawBody` stay as they are. */
  async #run(
    { req, res }: HttpPair,
    headers: IncomingHttpHeaders,
    bytes: Buffer,
  ): Promise<{ body: unknown } | undefined> {
    const standIn = standInFor(req, headers, bytes);
    for (const { layer, run, url } of this.#passages.get(req) ?? []) {
      if (!this.#parsers.has(layer)) continue;
      standIn.url = url;
      await new Promise<void>((resolve, reject) => {
        // A parser's wrapper may answer in place of going on.
        const answered = (): void => reject(new BadRequestException());
        if (res.writableEnded) return answered();
        res.once('finish', answered);
        run(standIn, res, (error) => {
          res.off('finish', answered);
          return error ? reject(error) : resolve();
        });
      });
      if (standIn.readableDidRead) return { body: standIn.body };
    }
    return undefined;
  }
}

/** A request like `req` in all but its body, since a parser's `verify` or `type` may read any of it. */
function standInFor(req: IncomingMessage, headers: IncomingHttpHeaders, bytes: Buffer): Request {
  const { 'content-encoding': _coding, 'transfer-encoding': _framing, ...others } = req.headers;
  const stream = new Readable({ read() {}, destroy: (error, done): void => done(error) });
  stream.push(bytes);
  stream.push(null);
  const ofTheBody: PropertyKey[] = ['body', '_body', 'rawBody'];
  for (const key of Reflect.ownKeys(req)) {
    if (!(key in stream) && !ofTheBody.includes(key))
      Reflect.set(stream, key, Reflect.get(req, key));
  }
  // On HTTP/2 these are accessors, which would reach the real request.
  Object.assign(stream, { url: req.url, complete: undefined, headers: { ...others, ...headers } });
  return Object.setPrototypeOf(stream, Object.getPrototypeOf(req) as object) as Request;
}
