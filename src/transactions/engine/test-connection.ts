import { ignore } from '../../support/awaitable.js';
import { HeldConnection } from './held-connection.js';
import type { TransactionDriver } from './transaction-adapter.js';
import { endedError, TransactionError } from './transaction-errors.js';
import type { Activity } from './turns.js';
import { ROLLBACK_AS_ASKED } from './unit.js';

/** Keeps one real transaction open for a test. What would be a transaction becomes a savepoint in it. */
export class TestConnection {
  #held: Promise<HeldConnection> | undefined;
  #end: (() => Promise<void>) | undefined;
  #ended = false;

  constructor(
    private readonly driver: TransactionDriver,
    private readonly activity: Activity,
  ) {}

  async transaction(work: (connection: unknown) => PromiseLike<unknown>): Promise<void> {
    if (this.#ended) throw endedError('A query got its turn', 'beginTestTransaction()');
    const held = await (this.#held ??= this.#begin());
    if (held.broken) {
      throw new TransactionError(
        'The database has ended the transaction of beginTestTransaction().\nRun this test without one.',
        held.broken,
      );
    }
    await held.inSavepoint(async () => {
      await work(held.connection);
      // A limit that the work has set would outlast its savepoint.
      if (held.dialect?.limitTime) await held.execute(held.dialect.limitTime(undefined));
    });
  }

  /** In a savepoint of its own, since a query that fails would abort all of the test's transaction. */
  async query<T>(send: (connection: unknown) => PromiseLike<T>): Promise<T> {
    let result!: T;
    await this.transaction(async (connection) => (result = await send(connection)));
    return result;
  }

  async rollback(): Promise<void> {
    this.#ended = true;
    await this.#end?.();
  }

  #begin(): Promise<HeldConnection> {
    return new Promise((resolve, reject) => {
      if (!this.driver.sql) {
        throw new TransactionError(
          'beginTestTransaction() needs savepoints, which this adapter does not offer for its database.\n' +
            'Empty the tables between tests instead.',
        );
      }
      const work = (connection: unknown): Promise<void> =>
        new Promise((_commit, rollBack) => {
          this.#end = (): Promise<void> => (rollBack(ROLLBACK_AS_ASKED), over);
          resolve(new HeldConnection(connection, this.driver.sql, this.activity));
        });
      const over = Promise.resolve(this.driver.transaction(work, undefined, ignore)).then(
        ignore,
        reject,
      );
    });
  }
}
