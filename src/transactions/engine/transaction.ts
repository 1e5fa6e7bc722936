import { logFailure } from '../../support/log.js';

/** How a transaction ended. It is `'unknown'` if `COMMIT` got no answer, as when the connection broke. */
export type TransactionOutcome = 'committed' | 'rolledBack' | 'unknown';

/** The running transaction, from `currentTransaction()`. Callbacks are awaited, in order. */
export interface Transaction {
  /** Runs `callback` inside the transaction, just before the commit. If it throws, all is rolled back. */
  beforeCommit(callback: () => unknown): void;
  /** Runs `callback` after the commit, outside the transaction. A failure is logged. */
  afterCommit(callback: () => unknown): void;
  /** Runs `callback` after the commit or rollback, outside the transaction. A failure is logged. */
  afterCompletion(callback: (outcome: TransactionOutcome) => unknown): void;
  /**
   * Rolls back without a throw. If the caller only joined the transaction, the method that began it
   * rejects with `UnexpectedRollbackError`.
   */
  setRollbackOnly(): void;
}

/** The callbacks that were registered in one transaction or savepoint. */
export class Callbacks {
  readonly beforeCommit: (() => unknown)[] = [];
  readonly afterCommit: (() => unknown)[] = [];
  readonly afterCompletion: ((outcome: TransactionOutcome) => unknown)[] = [];

  /** Takes over those of a savepoint that has ended. */
  adopt(inner: Callbacks, kept: boolean): void {
    for (const callback of inner.afterCompletion)
      this.afterCompletion.push(kept ? callback : (): unknown => callback('rolledBack'));
    if (!kept) return;
    for (const callback of inner.beforeCommit) this.beforeCommit.push(callback);
    for (const callback of inner.afterCommit) this.afterCommit.push(callback);
  }

  /** Never rejects: the outcome stands, whatever a callback does. */
  async runAfter(outcome: TransactionOutcome, transaction: string): Promise<void> {
    const due = [
      ...(outcome === 'committed' ? this.afterCommit : []),
      ...this.afterCompletion.map((callback) => (): unknown => callback(outcome)),
    ];
    for (const callback of due) {
      try {
        await callback();
      } catch (error) {
        logFailure(`Work after the transaction of ${transaction} failed`, error);
      }
    }
  }
}
