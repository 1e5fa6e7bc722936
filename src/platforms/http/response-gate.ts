import type { Context } from '../../context/context.js';
import { currentFrame, runInFrame } from '../../context/frame.js';
import { prependOnSend } from '../../internals/fastify.js';
import { headersSentError, showAsEnded, showHeadAsSent } from '../../internals/node-http.js';
import { clearBodyHeaders } from '../../routes/body-headers.js';
import { attempt } from '../../support/awaitable.js';
import { logFailure } from '../../support/log.js';
import type { Method } from '../../support/wrap-method.js';
import { answerDirectly } from './direct-answer.js';
import { type HeldCall, HeldCalls, isStream } from './held-calls.js';
import type { HttpPair } from './http-driver.js';

/** The first call of one of these would send something. */
const WRITES = ['writeHead', 'flushHeaders', 'write', 'end'];
/** These must keep their place behind a held write. `flush` is the compression middleware's. */
const FOLLOWERS = ['flush', 'destroy'];
/** On a Fastify reply that has been sent, these have no effect. */
const REPLY_SETTERS = ['header', 'type', 'removeHeader', 'trailer'];

/** True for all code but the `beforeCompletion` callbacks. */
const isOutsider = (): boolean => currentFrame()?.completing !== true;

/**
 * Holds back the first byte of a response until the context's `beforeCompletion` callbacks have
 * run. If they fail, the client gets that error instead. Meanwhile the callbacks may still set
 * headers, and to all other code the response has gone as far as it was written.
 *
 * A returned value is held once it is serialized, and no sooner: a value that cannot be
 * serialized must not be committed, and a callback must not change what is sent.
 */
export class ResponseGate {
  #state: 'armed' | 'holding' | 'open' | 'replaced' = 'armed';
  readonly #held = new HeldCalls();
  readonly #originals: Record<string, Method> = {};
  readonly #undo: (() => void)[] = [];
  /** The status at the first write, which is when Node would have fixed it. */
  #status: { statusCode: number; statusMessage?: string } | undefined;
  #gatedEnd: unknown;
  #settled: Promise<void> | undefined;

  constructor(
    private readonly context: Context,
    private readonly pair: HttpPair,
    private readonly sendToFilters: (error: unknown) => void,
  ) {
    for (const name of WRITES) this.#gate(name);
    this.#gatedEnd = Reflect.get(pair.res, 'end');
    if (pair.response !== pair.res) this.#gateReply();
  }

  /** The status of the answer that is being held. */
  get heldStatus(): number | undefined {
    return this.#state === 'holding' ? this.#status?.statusCode : undefined;
  }

  /** The application has handed over its whole answer. */
  get holdsEnd(): boolean {
    return this.#held.whole;
  }

  #gate(name: string): void {
    const { res } = this.pair;
    const original = Reflect.get(res, name) as Method | undefined;
    if (!original) return;
    this.#originals[name] = original;
    Reflect.set(res, name, (...args: unknown[]): unknown => {
      const passes = this.#state === 'open' || (this.#state === 'replaced' && name === 'destroy');
      if (passes) return original.apply(res, args);
      if (name === 'writeHead' && this.#state === 'holding' && res.headersSent)
        throw headersSentError();
      this.#hold({ name, args, replay: () => original.apply(res, args) });
      return name === 'write' ? this.#state === 'holding' && !this.#held.full : res;
    });
  }

  /** Fastify's hooks, such as the one that saves the session, must come after the callbacks too. */
  #gateReply(): void {
    const { request, response: reply } = this.pair;
    this.#undo.push(
      prependOnSend(request, (_request, _reply, payload, go) => {
        if (this.#state === 'open') return go();
        if (payload instanceof Response) this.pair.res.statusCode = payload.status;
        this.#hold({ name: 'send', args: [payload], replay: () => go() });
      }),
    );
    // Nest awaits a reply. If that ended on a held one, Fastify would send a second.
    const then = Reflect.get(reply, 'then') as Method;
    Reflect.set(reply, 'then', (...args: unknown[]): unknown =>
      this.#state === 'holding' && isOutsider()
        ? this.#settled!.then(() =>
            Reflect.apply(Reflect.get(reply, 'then') as Method, reply, args),
          )
        : then.apply(reply, args),
    );
  }

  #hold(call: HeldCall): void {
    if (this.#state === 'replaced' || (this.#held.ended && call.name !== 'destroy'))
      return HeldCalls.discard(call);
    this.#held.add(call);
    // Fastify sends nothing of a stream until its first chunk.
    if (call.name !== 'send' || !isStream(call.args[0])) this.#showAsSent(call);
    if (this.#state === 'holding') return;
    this.#state = 'holding';
    for (const name of FOLLOWERS) this.#gate(name);
    this.#settled = runInFrame(this.context, () => this.#settle());
  }

  #showAsSent({ name, args }: HeldCall): void {
    const { res, response } = this.pair;
    if (!this.#status) {
      if (name === 'writeHead') res.statusCode = args[0] as number;
      // HTTP/2 has no status message, and warns whoever reads it.
      const message = Object.hasOwn(res, 'statusMessage') ? res.statusMessage : undefined;
      this.#status = { statusCode: res.statusCode, statusMessage: message };
      this.#undo.push(showHeadAsSent(res, isOutsider));
    }
    if (name === 'end' || name === 'send') this.#undo.push(showAsEnded(res, isOutsider));
    if (name !== 'send') return;
    for (const setter of REPLY_SETTERS) {
      const set = Reflect.get(response, setter) as Method;
      Reflect.set(response, setter, (...values: unknown[]): unknown =>
        this.#state === 'holding' && isOutsider() ? response : set.apply(response, values),
      );
    }
  }

  async #settle(): Promise<void> {
    const { context } = this;
    context.lifetime.hold();
    try {
      await context.runBeforeCompletion();
      this.#open();
      this.#held.replay(this.pair.res);
    } catch (error) {
      context.fail(error);
      await attempt(
        () => this.#replace(error),
        (cause) => {
          logFailure('An error response could not be sent', cause, context.id);
          this.pair.res.destroy();
        },
      );
    } finally {
      context.lifetime.release();
    }
  }

  #open(): void {
    if (this.#state === 'open') return;
    const { res } = this.pair;
    this.#state = 'open';
    for (const undo of this.#undo.splice(0).reverse()) undo();
    if (!this.#status) return;
    res.statusCode = this.#status.statusCode;
    if (Object.hasOwn(res, 'statusMessage'))
      Reflect.set(res, 'statusMessage', this.#status.statusMessage);
  }

  #replace(error: unknown): void {
    const { res, response } = this.pair;
    const { whole, startsWithSend } = this.#held;
    this.#held.discardAll();
    this.#open();
    if (res.headersSent) throw error;
    clearBodyHeaders(response);
    if (Object.hasOwn(res, 'statusMessage')) res.statusMessage = '';
    // A filter's writes could not be told from those of a stream that is still running, a
    // middleware that wrapped `end` after us may not let it be called twice, and Fastify sends
    // nothing on a hijacked reply.
    const endable = startsWithSend || Reflect.get(res, 'end') === this.#gatedEnd;
    if (whole && endable && !(response as { sent?: boolean }).sent)
      return this.sendToFilters(error);

    answerDirectly(this.pair, this.#originals, error, this.context.id);
    this.#state = 'replaced';
    // For whatever is still writing, this is as if the client had left.
    if (!whole) this.context.abort();
  }
}
