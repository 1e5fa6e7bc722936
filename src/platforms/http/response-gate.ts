import { HttpException } from '@nestjs/common';
import { Readable } from 'node:stream';
import { attempt } from '../../support/awaitable.js';
import type { Context } from '../../context/context.js';
import { runInFrame } from '../../context/frame.js';
import { logFailure } from '../../support/log.js';
import type { Method } from '../../support/wrap-method.js';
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
 * Writers are asked to pause only past this many bytes. Compression middleware moves 'drain'
 * listeners to its own stream, which emits that only if the replay has filled its buffer.
 */
const BUFFER_SIZE = 128 * 1024;

interface Call {
  readonly name: string;
  readonly args: readonly unknown[];
  readonly replay: () => unknown;
}

/**
 * Holds back the first byte of a response, however it is written, until the context's
 * `beforeCompletion` callbacks have run. If they fail, the client gets that error instead.
 */
export class ResponseGate {
  #state: 'armed' | 'holding' | 'open' | 'replaced' = 'armed';
  readonly #held: Call[] = [];
  #heldBytes = 0;
  readonly #originals = new Map<string, Method>();
  #end: Method | undefined;
  #settled: Promise<void> | undefined;

  constructor(
    private readonly context: Context,
    private readonly pair: HttpPair,
    private readonly sendToFilters: (error: unknown) => void,
  ) {
    for (const name of ['writeHead', 'flushHeaders', 'write', 'end'])
      this.#intercept(pair.res, name);
    // Fastify's hooks, such as the one that saves the session, run between `send` and the first byte.
    if (pair.response === pair.res) return;
    this.#intercept(pair.response, 'send');
    this.#delayThen(pair.response);
  }

  get holding(): boolean {
    return this.#state === 'holding';
  }

  /** The application has handed over its whole answer. */
  get holdsEnd(): boolean {
    const last = this.#held.at(-1)?.name;
    return last === 'end' || last === 'send';
  }

  #intercept(target: object, name: string): void {
    const original = Reflect.get(target, name) as Method | undefined;
    if (!original) return;
    const gated = (...args: unknown[]): unknown => {
      if (this.#state === 'open') return original.apply(target, args);
      const call = { name, args, replay: (): unknown => original.apply(target, args) };
      if (this.#state === 'replaced' || this.#isRedundant(name)) discard(call);
      else this.#hold(call);
      return name === 'write' ? this.#state === 'holding' && this.#heldBytes < BUFFER_SIZE : target;
    };
    this.#originals.set(name, original);
    if (name === 'end') this.#end = gated;
    Reflect.set(target, name, gated);
  }

  /** Nest awaits a Fastify reply. If that ended on a held one, Fastify would send a second. */
  #delayThen(reply: object): void {
    const then = Reflect.get(reply, 'then') as Method | undefined;
    if (!then) return;
    Reflect.set(reply, 'then', (...args: unknown[]): unknown =>
      this.holding ? this.#settled!.then(() => then.apply(reply, args)) : then.apply(reply, args),
    );
  }

  /** Middleware that looks at Node's own state takes the head for unwritten, and writes it again. */
  #isRedundant(name: string): boolean {
    return this.holdsEnd || (name === 'writeHead' && this.#held.length > 0);
  }

  #hold(call: Call): void {
    const { res } = this.pair;
    const { name, args } = call;
    this.#held.push(call);
    if (name === 'writeHead') res.statusCode = args[0] as number;
    if (name === 'write')
      this.#heldBytes += (args[0] as { length?: number } | undefined)?.length ?? 0;
    // To everyone else, the response has gone as far as it was written.
    pretend(res, 'headersSent');
    if (this.holdsEnd) pretend(res, 'writableEnded');
    if (this.#state === 'holding') return;
    this.#state = 'holding';
    this.#settled = runInFrame(this.context, () => this.#settle());
  }

  async #settle(): Promise<void> {
    const { context } = this;
    const { res } = this.pair;
    const { statusCode } = res;
    context.lifetime.hold();
    try {
      await context.runBeforeCompletion();
      res.statusCode = statusCode;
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
  }

  #open(): void {
    this.#state = 'open';
    for (const property of ['headersSent', 'writableEnded'])
      Reflect.deleteProperty(this.pair.res, property);
  }

  #replay(): void {
    const { res } = this.pair;
    const paused = this.#heldBytes >= BUFFER_SIZE;
    this.#open();
    for (const { replay } of this.#held) replay();
    this.#held.length = 0;
    if (paused && !res.writableEnded && !res.writableNeedDrain) res.emit('drain');
  }

  #replace(error: unknown): void {
    const { res, response } = this.pair;
    const complete = this.holdsEnd;
    const held = this.#held.splice(0);
    held.forEach(discard);
    this.#open();
    if (res.headersSent) throw error;
    const reply = response as typeof res & { sent?: boolean };
    for (const name of HEADERS_OF_THE_BODY) {
      reply.removeHeader(name);
      // The Fastify of Nest 11 leaves it on the raw response.
      res.removeHeader(name);
    }
    // A filter's writes could not be told from those of a stream that is still running, a
    // middleware that wrapped `end` after us may not let it be called twice, and Fastify sends
    // nothing on a hijacked reply.
    const endable = held[0]?.name === 'send' || Reflect.get(res, 'end') === this.#end;
    res.statusMessage &&= '';
    if (complete && endable && !reply.sent) return this.sendToFilters(error);

    this.#answerDirectly(error);
    this.#state = 'replaced';
    // For whatever is still writing, this is as if the client had left.
    if (!complete) this.context.abort();
  }

  #answerDirectly(error: unknown): void {
    const { res, response } = this.pair;
    const known = error instanceof HttpException;
    if (!known) logFailure('A response was withdrawn', error, this.context.id);
    const statusCode = known ? error.getStatus() : 500;
    const body = JSON.stringify({
      statusCode,
      message: known ? error.message : 'Internal server error',
    });
    const headers = {
      // Fastify keeps those of its hooks, such as for CORS, apart from the raw response.
      ...(response as typeof res).getHeaders(),
      'content-type': 'application/json; charset=utf-8',
      'content-length': Buffer.byteLength(body),
    };
    // Closing the connection is what stops an event stream.
    res.shouldKeepAlive = false;
    this.#originals.get('writeHead')!.call(res, statusCode, headers);
    this.#originals.get('end')!.call(res, body);
  }
}

/** Lets go of what will never be sent, so that no writer waits for it and no file stays open. */
function discard({ args }: Call): void {
  const [payload] = args;
  const callback = args.at(-1);
  if (payload instanceof Readable) payload.destroy();
  if (typeof callback === 'function')
    setImmediate(callback as Method, new Error('It was not sent.'));
}

function pretend(target: object, property: string): void {
  Object.defineProperty(target, property, { value: true, configurable: true });
}
