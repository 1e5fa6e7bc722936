import { LONGEST_DELAY } from '../../support/timer.js';
import { TransactionTimeoutError } from './transaction-errors.js';

/** What goes on on one connection. Its count of statements tells a busy holder from a stuck one. */
export class Activity {
  started = 0;
  finished = 0;
  /** How many are open. */
  savepoints = 0;

  /** @param maxWait - Gives how long the connection may stand idle while others wait for it. */
  constructor(readonly maxWait: () => number) {}
}

interface Waiter {
  readonly go: () => void;
  readonly refuse: (error: Error) => void;
}

/** Lets queries, savepoints and transactions use one connection one after another, in order. */
export class Turns {
  taken = false;
  #waiters: Waiter[] = [];
  #onFree: (() => void) | undefined;
  #watch: NodeJS.Timeout | undefined;

  constructor(private readonly activity: Activity) {}

  /** Gives a promise if the caller has to wait. Whoever gets the turn must `leave()`. */
  take(): Promise<void> | undefined {
    if (!this.taken) return void (this.taken = true);
    if (this.#waiters.length === 0) this.#watchHolder();
    return new Promise((go, refuse) => this.#waiters.push({ go, refuse }));
  }

  leave(): void {
    const next = this.#waiters.shift();
    if (next) {
      if (this.#waiters.length === 0) clearTimeout(this.#watch);
      return next.go();
    }
    this.taken = false;
    this.#onFree?.();
  }

  async run<T>(action: () => PromiseLike<T>): Promise<T> {
    const wait = this.take();
    if (wait) await wait;
    try {
      return await action();
    } finally {
      this.leave();
    }
  }

  /** Resolves when the holder and all who wait have left. Only one caller may ask. */
  free(): Promise<void> | undefined {
    return this.taken ? new Promise((resolve) => (this.#onFree = resolve)) : undefined;
  }

  refuseWaiters(error: () => Error): void {
    clearTimeout(this.#watch);
    for (const { refuse } of this.#waiters.splice(0)) refuse(error());
  }

  /** A holder that awaits one of the waiters would never leave. A long queue that moves is fine. */
  #watchHolder(): void {
    const { finished } = this.activity;
    const maxWait = this.activity.maxWait();
    if (maxWait > LONGEST_DELAY) return;
    this.#watch = setTimeout(() => {
      if (this.activity.started !== finished) return this.#watchHolder();
      this.refuseWaiters(
        () =>
          new TransactionTimeoutError(
            `A transaction or savepoint has held the connection for ${maxWait} ms without a query, ` +
              'while this work waited for its turn.\n' +
              'It must not await database work that was started outside it. If it is only slow, raise maxWait.',
          ),
      );
    }, maxWait);
  }
}
