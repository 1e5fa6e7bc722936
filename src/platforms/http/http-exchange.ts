import type { IncomingMessage } from 'node:http';
import { Socket } from 'node:net';
import type { Context } from '../../context/context.js';
import type { Exchange } from '../../context/context-seed.js';
import type { Method } from '../../support/wrap-method.js';
import { isEventStream } from '../../internals/nest/handlers.js';
import { hasClosed, isUpgrade, unreportedStreamOf } from '../../internals/node-http.js';
import { announcesBody } from '../../routes/body/body-errors.js';
import type { Route } from '../../routes/route.js';
import { emitInContextOf, type EventObserver } from './emit-in-context.js';
import type { HttpPair } from './http-driver.js';
import { linkRequest } from './own-context.js';
import { ResponseGate } from './response-gate.js';

export interface ExchangeHost {
  mayReach(pair: HttpPair, routes: Iterable<object>): boolean;
  sendToFilters(context: Context, error: unknown): void;
}

/** Ties a context to one HTTP request: it stays open until the response has closed. */
export class HttpExchange implements Exchange, EventObserver {
  #context!: Context;
  #gate: ResponseGate | undefined;
  #finished = false;
  #closed = false;
  #routed = false;
  #released = false;

  constructor(
    readonly pair: HttpPair,
    private readonly host: ExchangeHost,
  ) {}

  get status(): number {
    return this.#gate?.heldStatus ?? this.pair.res.statusCode;
  }

  get started(): boolean {
    return this.pair.res.headersSent;
  }

  get streaming(): boolean {
    if (isUpgrade(this.pair.req)) return !this.answered;
    const route = this.#context.route as Route | undefined;
    return !this.answered && (this.started || (route !== undefined && isEventStream(route.method)));
  }

  get answered(): boolean {
    return this.pair.res.writableEnded || this.#gate?.holdsEnd === true;
  }

  holdBack(): void {
    const context = this.#context;
    this.#gate ??= new ResponseGate(context, this.pair, (error) =>
      this.host.sendToFilters(context, error),
    );
  }

  mayReach(routes: Iterable<object>): boolean {
    return this.host.mayReach(this.pair, routes);
  }

  /** Takes over the hold that the context was opened with. */
  attach(context: Context): void {
    const { req, res } = this.pair;
    this.#context = context;
    linkRequest(req, context);
    // A plain GET has no events to speak of until its client leaves.
    if (!isPlainGet(req)) emitInContextOf(req, req);
    emitInContextOf(req, res, this);
    // A pipelined response that is still waiting for the socket hears nothing when that closes.
    if (res.socket === null && req.socket instanceof Socket) this.#watchSocket(req.socket);
    unreportedStreamOf(req)?.once('close', () => this.#close());
    // The client may have left while something asynchronous ran ahead of us.
    if (hasClosed(res)) this.#close();
  }

  /** The request has reached a route or a filter, which holds the context from here on. */
  markRouted(): void {
    this.#routed = true;
    if (this.#closed) this.#release();
  }

  afterEvent(event: unknown): void {
    if (event === 'close') this.#close();
    if (event !== 'finish') return;
    this.#finished = true;
    // The stand-in responses of serverless adapters never close.
    if (!(this.pair.req.socket instanceof Socket)) setImmediate(this.#close.bind(this));
  }

  #watchSocket(socket: Socket): void {
    let waiting = queuedBySocket.get(socket);
    if (!waiting) {
      const queued = (waiting = new Set());
      queuedBySocket.set(socket, queued);
      socket.once('close', () => queued.forEach((close) => close()));
    }
    const close = (): void => this.#close();
    waiting.add(close);
    this.pair.res.once('close', () => waiting.delete(close));
  }

  #close(): void {
    if (this.#closed) return;
    this.#closed = true;
    // HTTP/2 also emits 'finish' when the client cancels.
    if (this.#finished && this.pair.res.writableEnded && !this.#gate?.holdsEnd) this.#release();
    else this.#abort();
  }

  #abort(): void {
    const { req, res } = this.pair;
    if (isPlainGet(req)) emitInContextOf(req, req);
    this.#context.abort();
    // The request's `close` comes a tick after the response's, and Nest 11.1 ends an event stream on it.
    if (this.#routed || res.headersSent || res.writableEnded || isUpgrade(req))
      return void setImmediate(() => this.#release());
    // The client left during middleware or parsing. The request goes on, to a route or an answer.
    const end = Reflect.get(res, 'end') as Method;
    Reflect.set(res, 'end', (...args: unknown[]): unknown => {
      setImmediate(() => this.#release());
      return end.apply(res, args);
    });
    // Unless it goes on to Fastify's parser, which waits for ever on a stream that is gone.
    if (this.pair.response === res) return;
    req.on('newListener', (event) => {
      if (event === 'data') setImmediate(() => this.#release());
    });
  }

  #release(): void {
    if (this.#released) return;
    this.#released = true;
    this.#context.lifetime.release();
  }
}

const queuedBySocket = new WeakMap<Socket, Set<() => void>>();

function isPlainGet(req: IncomingMessage): boolean {
  return req.method === 'GET' && req.httpVersionMajor === 1 && !announcesBody(req);
}
