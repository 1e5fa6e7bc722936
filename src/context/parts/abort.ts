import { ScopeEndedError } from '../../support/errors.js';
import { guardListeners } from '../../support/guard-listeners.js';
import { logFailure, logger, quote } from '../../support/log.js';
import { Timer } from '../../support/timer.js';
import type { Lifetime } from './lifetime.js';

/** The client's leaving: the signal that tells of it, and the time that running work then has left. */
export class Abort {
  #controller: AbortController | undefined;
  #grace: Timer | undefined;

  constructor(private readonly context: { readonly id: string; readonly lifetime: Lifetime }) {}

  get happened(): boolean {
    return this.#grace !== undefined;
  }

  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      guardListeners(this.#controller.signal, (error) =>
        logFailure('A listener of context.signal failed', error, this.context.id),
      );
    }
    if (this.happened) this.#controller.abort();
    return this.#controller.signal;
  }

  /** Fires the signal, and ends the context after `grace` milliseconds if the handler has not settled. */
  start(grace: number): void {
    this.#grace = new Timer(() => this.#giveUp(grace)).start(grace);
    this.#controller?.abort();
  }

  stopWaiting(): void {
    this.#grace?.stop();
  }

  #giveUp(grace: number): void {
    const { id, lifetime } = this.context;
    if (!lifetime.foregroundRunning) return;
    logger.warn(
      `Request ${quote(id)} was still running ${grace} ms after its client left, so its ` +
        'scope ends under it. Stop on context.signal, or raise abortGrace.',
    );
    lifetime.owner.fail(
      new ScopeEndedError(`The request outlived its client by more than ${grace} ms.`),
    );
    lifetime.abandonForeground();
  }
}
