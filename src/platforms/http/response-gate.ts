import { HttpException } from '@nestjs/common';
import { attempt } from '../../context/awaitable.js';
import type { Context } from '../../context/context.js';
import { runInFrame } from '../../context/frame.js';
import { logFailure } from '../../context/log.js';
import type { Method } from '../../context/wrap-method.js';
import type { HttpPair } from './http-driver.js';

/** They describe the answer that is being replaced. */
const HEADERS_OF_THE_BODY = [
  'content-type',
  'content-length',
  'content-encoding',
  'content-disposition',
  'content-range',
  'transfer-encoding',
  'etag',
  'last-modified',
  'location',
  'cache-control',
  'expires',
];

/**
 * Holds back the first byte of a response, however it is written, until the context's
 * `beforeCompletion` callbacks have run. If they fail, the client gets that error instead.
 */
export class ResponseGate {
  #state: 'armed' | 'holding' | 'open' | 'replaced' = 'armed';
  readonly #held: { name: string; replay: () => unknown }[] = [];
  readonly #originals = new Map<string, Method>();
  #end: Method | undefined;

  constructor(
    private readonly context: Context,
    private readonly pair: HttpPair,
    private readonly sendToFilters: (error: unknown) => void,
  ) {
    for (const name of ['writeHead', 'flushHeaders', 'write', 'end'])
      this.#intercept(pair.res, name);
    // Fastify's hooks, such as the one that saves the session, run between `send` and the first byte.
    if (pair.response !== pair.res) this.#intercept(pair.response, 'send');
  }

  get holding(): boolean {
    return this.#state === 'holding';
  }

  /** The application has handed over its whole answer. */
  get holdsEnd(): boolean {
    return this.#held.some(({ name }) => name === 'end' || name === 'send');
  }

  #intercept(target: object, name: string): void {
    const original = Reflect.get(target, name) as Method | undefined;
    if (!original) return;
    const gated = (...args: unknown[]): unknown => {
      if (this.#state === 'open') return original.apply(target, args);
      if (this.#state !== 'replaced') this.#hold(name, args, () => original.apply(target, args));
      return name === 'write' ? false : target;
    };
    this.#originals.set(name, original);
    if (name === 'end') this.#end = gated;
    Reflect.set(target, name, gated);
  }

  #hold(name: string, args: unknown[], replay: () => unknown): void {
    const { res } = this.pair;
    this.#held.push({ name, replay });
    if (name === 'writeHead') res.statusCode = args[0] as number;
    // To everyone else, the response has gone as far as it was written.
    if (name !== 'send') pretend(res, 'headersSent');
    if (name === 'end') pretend(res, 'writableEnded');
    if (this.#state === 'holding') return;
    this.#state = 'holding';
    const { context } = this;
    context.lifetime.hold();
    void runInFrame(context, async () => {
      try {
        await context.runBeforeCompletion();
        this.#replay();
      } catch (error) {
        context.fail(error);
        await attempt(
          () => this.#replace(error),
          (cause) => {
            logFailure('An error response could not be sent', cause, context.id);
            res.destroy();
          },
        );
      } finally {
        context.lifetime.release();
      }
    });
  }

  #open(): void {
    this.#state = 'open';
    for (const property of ['headersSent', 'writableEnded'])
      Reflect.deleteProperty(this.pair.res, property);
  }

  #replay(): void {
    const { res } = this.pair;
    const paused = this.#held.some(({ name }) => name === 'write');
    this.#open();
    for (const { replay } of this.#held) replay();
    this.#held.length = 0;
    if (paused && !res.writableEnded && !res.writableNeedDrain) res.emit('drain');
  }

  #replace(error: unknown): void {
    const { res, response } = this.pair;
    // A filter's writes could not be told from those of a stream that is still running, and a
    // middleware that wrapped `end` after us may not let it be called twice.
    const refiltered =
      this.#held[0]?.name === 'send' || (this.holdsEnd && Reflect.get(res, 'end') === this.#end);
    this.#open();
    this.#held.length = 0;
    if (res.headersSent) throw error;
    for (const name of HEADERS_OF_THE_BODY) (response as typeof res).removeHeader(name);
    if (refiltered) return this.sendToFilters(error);

    const known = error instanceof HttpException;
    if (!known) logFailure('A response was withdrawn', error, this.context.id);
    const statusCode = known ? error.getStatus() : 500;
    const body = JSON.stringify({
      statusCode,
      message: known ? error.message : 'Internal server error',
    });
    const headers = {
      'content-type': 'application/json; charset=utf-8',
      'content-length': Buffer.byteLength(body),
    };
    // Closing the connection is what stops an event stream.
    res.shouldKeepAlive = false;
    this.#originals.get('writeHead')!.call(res, statusCode, headers);
    this.#originals.get('end')!.call(res, body);
    this.#state = 'replaced';
  }
}

function pretend(target: object, property: string): void {
  Object.defineProperty(target, property, { value: true, configurable: true });
}
