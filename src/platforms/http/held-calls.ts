import type { ServerResponse } from 'node:http';
import { ignore, isObject } from '../../support/awaitable.js';
import type { Method } from '../../support/wrap-method.js';

/**
 * Writers are asked to pause only past this many bytes. Compression middleware moves 'drain'
 * listeners to its own stream, which emits that only if the replay has filled its buffer.
 */
const BUFFER_SIZE = 128 * 1024;

/** A call of one of a response's methods, or with the name `send`, a payload that Fastify is to send. */
export interface HeldCall {
  readonly name: string;
  readonly args: readonly unknown[];
  readonly replay: () => unknown;
}

interface Stream {
  on?(event: 'error', listener: () => void): unknown;
  destroy?(): unknown;
  cancel?(): Promise<unknown>;
}

/** One of Node's streams, a web stream or a fetch `Response`. */
export function isStream(payload: unknown): payload is Stream {
  return (
    isObject(payload) && ('pipe' in payload || 'getReader' in payload || 'bodyUsed' in payload)
  );
}

/** What was written to a response while it was held, in order. */
export class HeldCalls {
  /** The application has handed over its whole answer. */
  whole = false;
  /** That answer would have ended the response by now. A stream that is still to be read would not. */
  ended = false;
  startsWithSend = false;
  #calls: HeldCall[] = [];
  #bytes = 0;

  /** Lets go of what will never be sent, so that no writer waits for it and no file stays open. */
  static discard({ args }: HeldCall): void {
    const [payload] = args;
    const callback = args.at(-1);
    if (isStream(payload)) {
      payload.on?.('error', ignore);
      payload.destroy?.();
      payload.cancel?.().catch(ignore);
    }
    if (typeof callback === 'function')
      setImmediate(callback as Method, new Error('It was not sent.'));
  }

  /** Writers should wait for 'drain'. */
  get full(): boolean {
    return this.#bytes >= BUFFER_SIZE;
  }

  add(call: HeldCall): void {
    const { name, args } = call;
    const [payload] = args;
    if (this.#calls.push(call) === 1) this.startsWithSend = name === 'send';
    if (name === 'write') this.#bytes += (payload as { length?: number } | undefined)?.length ?? 0;
    if (name !== 'end' && name !== 'send') return;
    this.whole = true;
    // Fastify listens only once it has the stream, and then finds the error on it.
    if (name === 'send' && isStream(payload)) payload.on?.('error', ignore);
    else this.ended = true;
  }

  replay(res: ServerResponse): void {
    let mustWait = false;
    for (const [index, { name, replay }] of this.#calls.entries()) {
      try {
        // What was written before it needs a turn to get out.
        if (name === 'destroy') setImmediate(replay);
        else if (name === 'write') mustWait = replay() === false;
        else replay();
      } catch (error) {
        this.#calls = this.#calls.slice(index);
        throw error;
      }
    }
    this.#calls = [];
    const paused = this.full && !this.ended;
    this.whole = false;
    // Only a write that returns false promises a 'drain' of its own.
    if (paused && !mustWait) res.emit('drain');
  }

  discardAll(): void {
    for (const call of this.#calls.splice(0)) HeldCalls.discard(call);
    this.whole = false;
  }
}
