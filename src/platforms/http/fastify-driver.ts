import { BadRequestException, HttpException } from '@nestjs/common';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { HttpInputMessage } from '../../advice/body-advice.js';
import { isThenable } from '../../support/awaitable.js';
import { ScopeError } from '../../support/errors.js';
import type { RequestLike } from '../../context/request-context.js';
import { unparsedBodyError } from '../../routes/body/body-errors.js';
import type { Enter, HttpDriver, HttpPair, RefusalSink } from './http-driver.js';

type Done = (error: unknown, body?: unknown) => void;

interface Parser {
  readonly asString: boolean;
  readonly asBuffer: boolean;
  readonly bodyLimit: number;
  fn(request: object, body: string | Buffer, done: Done): unknown;
}

/** Fastify's table of content-type parsers. It offers no public way to call or to wrap one. */
interface Parsers {
  getParser(contentType: string): Parser | undefined;
  run(contentType: string, handler: unknown, request: FastifyRequest, reply: object): void;
}

interface FastifyRequest extends RequestLike {
  readonly raw: IncomingMessage;
  readonly routeOptions: { readonly url?: string; readonly bodyLimit: number };
}

export interface FastifyApp {
  addHook(name: 'onRequest', hook: Enter): unknown;
}

export class FastifyDriver implements HttpDriver {
  constructor(private readonly app: FastifyApp) {}

  mount(enter: Enter): void {
    this.app.addHook('onRequest', enter);
  }

  pairOf(request: RequestLike, response: object): HttpPair {
    const { raw: req } = request as FastifyRequest;
    return {
      url: request.url,
      request,
      response,
      req,
      res: (response as { raw: ServerResponse }).raw,
    };
  }

  complete(): void {}

  matcherFor(path: unknown): (pair: HttpPair) => boolean {
    return ({ request }) => (request as FastifyRequest).routeOptions.url === path;
  }

  /** Fastify still reads the body, within its limit. Only the parser's verdict is held back. */
  deferRefusals(sink: RefusalSink): void {
    const parsers = this.#parsers();
    const run = Reflect.get(parsers, 'run');
    parsers.run = (contentType, handler, request, reply): void => {
      const real = sink.wants(request) ? parsers.getParser(contentType) : null;
      if (real === null || (real && !isBuffered(real)))
        return run.call(parsers, contentType, handler, request, reply);
      const tolerant: Parser = {
        asString: false,
        asBuffer: true,
        bodyLimit: real?.bodyLimit ?? request.routeOptions.bodyLimit,
        fn(_request, bytes, done): void {
          const parsed = real
            ? invoke(real, request, bytes as Buffer)
            : Promise.reject(unparsedBodyError(request));
          const defer = (error: unknown): void => sink.defer(request, asHttpException(error));
          void parsed.catch(defer).then((body) => done(null, body));
        },
      };
      run.call(
        Object.assign(Object.create(parsers) as Parsers, { getParser: () => tolerant }),
        contentType,
        handler,
        request,
        reply,
      );
    };
  }

  async limitFor({ request }: HttpPair): Promise<number> {
    const parser = this.#parsers().getParser(request.headers['content-type'] ?? '');
    return parser?.bodyLimit ?? (request as FastifyRequest).routeOptions.bodyLimit;
  }

  async parse(
    { request }: HttpPair,
    { headers, body }: HttpInputMessage,
  ): Promise<{ body: unknown } | undefined> {
    const parser = this.#parsers().getParser(headers['content-type'] ?? '');
    if (!parser || !isBuffered(parser)) return undefined;
    // A stand-in, so that the request's `rawBody` stays the bytes that were sent.
    const standIn = Object.create(request, { headers: { value: headers } }) as object;
    return { body: await invoke(parser, standIn, body) };
  }

  #parsers(): Parsers {
    const key = Object.getOwnPropertySymbols(this.app).find(
      ({ description }) => description === 'fastify.contentTypeParser',
    );
    const parsers = key && (Reflect.get(this.app, key) as Partial<Parsers>);
    if (parsers?.run && parsers.getParser) return parsers as Parsers;
    throw new ScopeError(
      'beforeBodyRead() does not work with this version of Fastify.\nUse Fastify 5.',
    );
  }
}

function isBuffered({ asString, asBuffer }: Parser): boolean {
  return asString || asBuffer;
}

function invoke(parser: Parser, request: object, bytes: Buffer): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const body = parser.asString ? bytes.toString() : bytes;
    const result = parser.fn(request, body, (error, parsed) =>
      error ? reject(error) : resolve(parsed),
    );
    if (isThenable(result)) result.then(resolve, reject);
  });
}

/** What Nest makes of a parser's error before its filters see it. */
function asHttpException(error: unknown): unknown {
  const { name, message, statusCode } = error as Error & { statusCode?: number };
  // Older versions of Fastify pass on what JSON.parse throws.
  if (error instanceof SyntaxError && statusCode === 400)
    return new BadRequestException(message, { cause: error, description: 'Bad Request' });
  return name === 'FastifyError' && statusCode
    ? new HttpException(message, statusCode, { cause: error })
    : error;
}
