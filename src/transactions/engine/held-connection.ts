import { ignore } from '../../support/awaitable.js';
import { LONGEST_DELAY } from '../../support/timer.js';
import { type Dialect, DIALECTS } from './dialects.js';
import type { TransactionDriver } from './transaction-adapter.js';
import type { Activity } from './turns.js';

/** A statement may outlast its deadline by this much, so that not each needs a new limit. */
const LIMIT_SLACK = 100;

/** The connection of one transaction, and the statements that this package itself sends on it. */
export class HeldConnection {
  readonly dialect: Dialect | undefined;
  /** Set when the whole transaction is beyond saving, whatever savepoints it has. */
  broken: { readonly cause: unknown } | undefined;
  /** The deadline that the database's limit on statements was set for, and when. */
  #limit: { readonly deadline: number; readonly setAt: number } | undefined;

  constructor(
    readonly connection: unknown,
    private readonly sql: TransactionDriver['sql'],
    readonly activity: Activity,
  ) {
    this.dialect = sql && DIALECTS[sql.dialect];
  }

  async execute(statement: string): Promise<void> {
    this.activity.started++;
    try {
      await this.sql!.execute(this.connection, statement);
    } finally {
      this.activity.finished++;
    }
  }

  /** Has the database cancel a statement that runs past `deadline`. A rollback would wait behind it. */
  limitTo(deadline: number): Promise<void> | undefined {
    const limit = this.#limit;
    if ((deadline === Infinity && !limit) || !this.dialect?.limitTime) return undefined;
    const now = performance.now();
    if (limit?.deadline === deadline && now - limit.setAt < LIMIT_SLACK) return undefined;
    const lifted = deadline === Infinity;
    this.#limit = lifted ? undefined : { deadline, setAt: now };
    const left = Math.min(Math.max(Math.ceil(deadline - now), 1), LONGEST_DELAY);
    // It fails only in an aborted transaction, which the statement that follows will report.
    return this.execute(this.dialect.limitTime(lifted ? undefined : left)).catch(ignore);
  }

  /** After a failed query, finds out whether the database has ended the transaction by itself. */
  async checkAfter(error: unknown): Promise<void> {
    const execute = (statement: string): Promise<void> => this.execute(statement);
    if (!this.dialect || (await this.dialect.hasRolledBack(error, execute)))
      this.broken ??= { cause: error };
  }

  /** Undoes `work` if it rejects. */
  async inSavepoint(work: () => PromiseLike<unknown>): Promise<void> {
    // By depth, since drivers keep a prepared statement for each text.
    const name = `scopes_${this.activity.savepoints + 1}`;
    await this.execute(`SAVEPOINT ${name}`);
    const limit = this.#limit;
    this.activity.savepoints++;
    try {
      await work();
      await this.execute(`RELEASE SAVEPOINT ${name}`);
    } catch (error) {
      try {
        await this.execute(`ROLLBACK TO SAVEPOINT ${name}`);
        await this.execute(`RELEASE SAVEPOINT ${name}`);
        this.#limit = limit;
      } catch {
        this.broken ??= { cause: error };
      }
      throw error;
    } finally {
      this.activity.savepoints--;
    }
  }
}
