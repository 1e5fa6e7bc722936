import type { InjectionToken } from '@nestjs/common';
import type { Awaitable } from '../../support/awaitable.js';
import type { TransactionOptions } from './transaction-options.js';

/** Makes one kind of database client join transactions. */
export interface TransactionAdapter<Client = unknown, Connection = unknown> {
  /** The provider of the client: a singleton or a scoped bean, in any module. */
  readonly token: InjectionToken;
  /**
   * Runs once for each instance of the client. It makes that instance ask `current()` before each
   * query: a route says where the query goes, and `undefined` that it goes where it always did.
   */
  attach(
    client: Client,
    current: () => QueryRoute<Connection> | undefined,
  ): TransactionDriver<Connection>;
  /** For clients that are views of one pool: the pool. They then share their transactions. */
  poolOf?(client: Client): object;
}

/** Begins and ends the transactions of one client. */
export interface TransactionDriver<Connection = unknown> {
  /**
   * Takes a connection, begins, and calls `work`. It commits if `work` resolves, rolls back if it
   * rejects, and gives the connection back. It must reject if it cannot apply `isolation`.
   * What it gives to `afterwards` runs once the connection is free for others. A failure there is logged.
   */
  transaction(
    work: (connection: Connection) => Promise<void>,
    isolation:
      'READ UNCOMMITTED' | 'READ COMMITTED' | 'REPEATABLE READ' | 'SERIALIZABLE' | undefined,
    afterwards: (callback: () => unknown) => void,
  ): PromiseLike<unknown>;
  /**
   * The database's SQL, and a way to run a statement. Without this, `'nested'` and `readOnly` are
   * errors, and a transaction in which any query has failed is rolled back.
   */
  readonly sql?: {
    /** Decides the statements for savepoints, `readOnly` and timeouts. */
    readonly dialect: 'postgres' | 'mysql' | 'sqlite';
    /** Runs one statement on the transaction's own connection. */
    execute(connection: Connection, statement: string): PromiseLike<unknown>;
  };
  /** The connection of a client that has only one. Transactions and other queries take turns on it. */
  readonly onlyConnection?: Connection;
}

/** Where the queries of the running code go. */
export interface QueryRoute<Connection = unknown> {
  /** False for code that is outside any transaction, and only has to take its turn. */
  readonly inTransaction: boolean;
  /** The transaction's connection, for state that is kept with it. Queries go through `query`. */
  readonly connection: Connection | undefined;
  /** Calls `send` when the connection is free. It rejects if the transaction has ended. */
  query<T>(send: (connection: Connection) => PromiseLike<T>): Promise<T>;
  /** For the client's own transaction call: runs `work` in a savepoint, or else in a transaction. */
  transaction<T>(
    work: (route: QueryRoute<Connection>) => Awaitable<T>,
    options?: Pick<TransactionOptions, 'isolation' | 'readOnly' | 'timeout'>,
  ): Promise<T>;
  /**
   * For one call of the client that sends several queries: runs `work` as a `@Transactional()` method
   * called `name`. If it throws, or is half done at the commit, the transaction rolls back.
   */
  join<T>(name: string, work: () => Awaitable<T>): Promise<T>;
  /** Makes the transaction roll back, and end in an `UnexpectedRollbackError` with this cause. */
  fail(cause: unknown): void;
}
