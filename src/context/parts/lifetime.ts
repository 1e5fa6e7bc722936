import type { Awaitable } from '../../support/awaitable.js';

/** What a lifetime is the life of: a context. */
export interface Living {
  /** Runs its last callbacks and disposers. Called once, when no hold is left. */
  close(): void;
  /** Whether the application's shutdown should wait for it. */
  readonly delaysShutdown: boolean;
  fail(error: unknown): void;
}

// The phases, in order.
const OPEN = 0;
/** The last callbacks and disposers are running, and may still use the context. */
const CLOSING = 1;
/** It can no longer be used. Shared beans that it was the last to use are being disposed. */
const ENDED = 2;
const GONE = 3;

/**
 * How far a context is in its life, and what keeps it open. Work that needs the context takes a
 * hold and releases it when done. Foreground work leads to the answer: guards, pipes, the handler.
 * Background work is what the answer does not wait for.
 */
export class Lifetime {
  /** Its neighbours in the application's `OpenContexts`. */
  older: Lifetime | undefined;
  newer: Lifetime | undefined;
  #phase = OPEN;
  /** Whoever opens the context has the first hold. Giving up on holds sets a count to -Infinity. */
  #foreground = 1;
  #background = 0;
  #waiting: { readonly isDue: () => boolean; readonly listener: () => void }[] | undefined;

  constructor(readonly owner: Living) {}

  /** The context may still be used. */
  get active(): boolean {
    return this.#phase < ENDED;
  }

  /** Every hold has been released or given up on, so the context is closing or has ended. */
  get over(): boolean {
    return this.#phase > OPEN;
  }

  get foregroundRunning(): boolean {
    return this.#foreground > 0;
  }

  get backgroundRunning(): boolean {
    return this.#background > 0;
  }

  hold(): void {
    this.#foreground++;
  }

  release(): void {
    this.#foreground--;
    this.#changed();
  }

  /**
   * Releases a hold after which Nest may go straight on to another step, such as from a pipe to
   * the handler. The last hold is kept for one more turn of the event loop to bridge that gap.
   */
  handOver(): void {
    if (this.#foreground > 1) this.#foreground--;
    else setImmediate(() => this.release());
  }

  holdForBackground(): void {
    this.#background++;
  }

  releaseFromBackground(): void {
    this.#background--;
    this.#changed();
  }

  abandonForeground(): void {
    this.#foreground = -Infinity;
    this.#changed();
  }

  abandonAll(): void {
    this.#background = -Infinity;
    this.abandonForeground();
  }

  markEnded(): void {
    this.#phase = ENDED;
  }

  markGone(): void {
    this.#phase = GONE;
    this.#changed();
  }

  /** Calls `listener` once the answer is out and the handler has settled, background work aside. */
  afterForeground(listener: () => void): void {
    this.#when(() => !this.foregroundRunning, listener);
  }

  /** Waits for background work that was started while the context was already closing. */
  backgroundSettled(): Awaitable<void> {
    if (!this.backgroundRunning) return undefined;
    return new Promise((resolve) => this.#when(() => !this.backgroundRunning, resolve));
  }

  /** Resolves when the context has ended and all that it held is disposed. */
  gone(): Promise<void> {
    return new Promise((resolve) => this.#when(() => this.#phase === GONE, resolve));
  }

  #when(isDue: () => boolean, listener: () => void): void {
    if (isDue()) listener();
    else (this.#waiting ??= []).push({ isDue, listener });
  }

  #changed(): void {
    if (this.#waiting) this.#notify();
    if (this.over || this.foregroundRunning || this.backgroundRunning) return;
    this.#phase = CLOSING;
    this.owner.close();
  }

  #notify(): void {
    const due = this.#waiting!.filter(({ isDue }) => isDue());
    if (due.length === 0) return;
    this.#waiting = this.#waiting!.filter(({ isDue }) => !isDue());
    for (const { listener } of due) listener();
  }
}
