import { type Awaitable, isObject } from '../../support/awaitable.js';

/** What differs between databases. All three have standard savepoints. */
export interface Dialect {
  /** Statements that make the rest of a transaction or savepoint read-only, and undo that. */
  readonly readOnly?: { readonly on: string; readonly off?: string };
  /** A statement that limits the time of the next ones, or with `undefined` lifts the limit. */
  limitTime?(milliseconds: number | undefined): string;
  /** A statement that fails if an earlier error has left the transaction able only to roll back. */
  readonly probe?: string;
  /** Whether the database has answered `error` by rolling back, so that what follows would be saved alone. */
  hasRolledBack(error: unknown, execute: (sql: string) => PromiseLike<unknown>): Awaitable<boolean>;
}

export const DIALECTS = {
  postgres: {
    readOnly: { on: 'SET TRANSACTION READ ONLY' },
    limitTime: (milliseconds) => `SET LOCAL statement_timeout TO ${milliseconds ?? 'DEFAULT'}`,
    probe: 'SELECT 1',
    hasRolledBack: () => false,
  },
  sqlite: {
    readOnly: { on: 'PRAGMA query_only = ON', off: 'PRAGMA query_only = OFF' },
    // BEGIN fails inside a transaction. If it works, the driver's ROLLBACK has one to end.
    hasRolledBack: (_error, execute) =>
      execute('BEGIN').then(
        () => true,
        () => false,
      ),
  },
  mysql: {
    // A deadlock, a lock wait that timed out, a full lock table, a changed row, and Prisma's word for the first.
    hasRolledBack: (error) => hasCode(error, /^(1213|1205|1206|1020|P2034)$/),
  },
} satisfies Record<string, Dialect>;

/** Looks at the driver's error too, wherever an ORM has wrapped it. */
export function hasCode(error: unknown, pattern: RegExp, depth = 5): boolean {
  if (!isObject(error) || depth === 0) return false;
  const { code, errno, originalCode, cause, driverError, meta, driverAdapterError } = error;
  return (
    [code, errno, originalCode].some(
      (each) => (typeof each === 'string' || typeof each === 'number') && pattern.test(`${each}`),
    ) ||
    [cause, driverError, meta, driverAdapterError].some((inner) =>
      hasCode(inner, pattern, depth - 1),
    )
  );
}

/** PostgreSQL's answer to every statement after the one that failed. */
export const ALREADY_ABORTED = /^25P02$/;

/** The database itself has refused a commit: a deferred constraint, a conflict, a trigger. */
export const COMMIT_REFUSED = /^(23...|40001|40P01|P0001|P2002|P2003|P2034|SQLITE_CONSTRAINT.*)$/;
