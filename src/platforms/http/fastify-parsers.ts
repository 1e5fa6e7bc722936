import { BadRequestException, HttpException } from '@nestjs/common';
import type { HttpInputMessage } from '../../advice/body-advice.js';
import { isThenable } from '../../support/awaitable.js';
import { ScopeError } from '../../support/errors.js';
import type { RequestLike } from '../../context/request-context.js';
import { unparsedBodyError } from '../../routes/body/body-errors.js';
import { type Parser, type Parsers, parsersOf, routeLimitOf } from '../../internals/fastify.js';
import type { BodyParsers, HttpPair, RefusalSink } from './http-driver.js';

/** The body parsers of a Fastify application. */
export class FastifyParsers implements BodyParsers {
  constructor(private readonly app: object) {}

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
        bodyLimit: limitOf(request, real),
        fn(_request, bytes, done): void {
          const parsed = real
            ? invoke(real, request, bytes as Buffer)
            : Promise.reject(unparsedBodyError(request as RequestLike));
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
    return limitOf(request, parser);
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
    const parsers = parsersOf(this.app);
    if (parsers) return parsers;
    throw new ScopeError(
      'beforeBodyRead() does not work with this version of Fastify.\nUse Fastify 4 or 5.',
    );
  }
}

function limitOf(request: object, parser: Parser | undefined): number {
  const { routeOptions } = request as { routeOptions: { bodyLimit: number } };
  return routeLimitOf(request) ?? parser?.bodyLimit ?? routeOptions.bodyLimit;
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
  const { code, message, statusCode } = error as Error & { code?: unknown; statusCode?: number };
  // Older versions of Fastify pass on what JSON.parse throws.
  if (error instanceof SyntaxError && statusCode === 400)
    return new BadRequestException(message, { cause: error, description: 'Bad Request' });
  return typeof code === 'string' && code.startsWith('FST_') && statusCode
    ? new HttpException(message, statusCode, { cause: error })
    : error;
}
