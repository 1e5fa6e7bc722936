import { AsyncResource } from 'node:async_hooks';
import { processWide } from './process-wide.js';

/** Node fires a longer delay at once. */
export const LONGEST_DELAY = 2 ** 31 - 1;

/** Made when the package is first loaded, so what starts in it belongs to no request. */
const startOfProcess = processWide('timers', () => new AsyncResource('ScopeTimer'));

/** A timer that carries no request and does not keep the process alive. */
export class Timer {
  #handle: NodeJS.Timeout | undefined;

  constructor(private readonly action: () => void) {}

  /** Starts the timer, or starts it over. With `Infinity` it never fires. */
  start(delay: number): this {
    this.stop();
    if (delay === Infinity) return this;
    const fire =
      delay > LONGEST_DELAY ? (): unknown => this.start(delay - LONGEST_DELAY) : this.action;
    this.#handle = startOfProcess.runInAsyncScope(() =>
      setTimeout(fire, Math.min(delay, LONGEST_DELAY)).unref(),
    );
    return this;
  }

  stop(): void {
    clearTimeout(this.#handle);
    this.#handle = undefined;
  }
}

/** Tells whether `work` settled in time. The process stays alive for it, so this is for shutdown. */
export async function settlesWithin(timeout: number, work: Promise<unknown>): Promise<boolean> {
  let handle: NodeJS.Timeout | undefined;
  const late = new Promise<boolean>((resolve) => {
    handle = setTimeout(resolve, Math.min(timeout, LONGEST_DELAY), false);
  });
  try {
    return await Promise.race([work.then(() => true), late]);
  } finally {
    clearTimeout(handle);
  }
}
