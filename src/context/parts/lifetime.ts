import type { Awaitable } from '../../support/awaitable.js';

/** Counts what keeps a context open, and says when nothing does. */
export class Lifetime {
  /** Guards, pipes, handlers and the like. The entry point starts with one hold of its own. */
  #foreground = 1;
  #background = 0;
  #abandoned = false;
  #over = false;
  #listeners: (() => void)[] | undefined;
  #waiters: (() => void)[] | undefined;

  constructor(private readonly owner: { finish(): void }) {}

  /** Everything has let go, or was given up on. */
  get over(): boolean {
    return this.#over;
  }

  get foregroundRunning(): boolean {
    return this.#foreground > 0 && !this.#abandoned;
  }

  get backgroundRunning(): boolean {
    return this.#background > 0;
  }

  /** Calls `listener` once the answer is out and the handler has settled, background work aside. */
  afterForeground(listener: () => void): void {
    if (this.foregroundRunning) (this.#listeners ??= []).push(listener);
    else listener();
  }

  hold(): void {
    this.#foreground++;
  }

  release(): void {
    this.#foreground--;
    this.#check();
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
    this.#check();
  }

  abandonForeground(): void {
    this.#abandoned = true;
    this.#check();
  }

  abandonAll(): void {
    this.#background = -Infinity;
    this.abandonForeground();
  }

  /** Waits for background work that was started while the context was already closing. */
  backgroundSettled(): Awaitable<void> {
    if (this.#background <= 0) return undefined;
    return new Promise((resolve) => (this.#waiters ??= []).push(resolve));
  }

  #check(): void {
    const running = this.foregroundRunning;
    if (!running && this.#listeners) for (const listener of this.#listeners.splice(0)) listener();
    if (this.#background > 0) return;
    if (this.#waiters) for (const resolve of this.#waiters.splice(0)) resolve();
    if (this.#over || running) return;
    this.#over = true;
    this.owner.finish();
  }
}
