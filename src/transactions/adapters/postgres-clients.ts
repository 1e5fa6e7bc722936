import type { Query } from '../../internals/orm/drizzle.js';
import { ignore, isObject } from '../../support/awaitable.js';
import type { QueryRoute, TransactionDriver } from '../engine/transaction-adapter.js';
import { TransactionError, UnexpectedRollbackError } from '../engine/transaction-errors.js';

/** A client of node-postgres, or PGlite or one of its transactions, which also have `exec`. */
export interface Connection {
  query: Query;
  exec?: Query;
}

export type Route = QueryRoute<Connection>;

interface Client extends Connection {
  on(event: 'error', listener: (error: Error) => void): unknown;
  off(event: 'error', listener: (error: Error) => void): unknown;
  release(destroy?: boolean): void;
}

interface Pool extends Connection {
  connect(): Promise<Client>;
}

interface PGlite extends Connection {
  transaction: (work: (connection: Connection) => Promise<unknown>) => Promise<unknown>;
}

const sql: TransactionDriver<Connection>['sql'] = {
  dialect: 'postgres',
  execute: (connection, statement) => connection.query(statement),
};

const isPGlite = (client: object): client is PGlite => 'execProtocol' in client;

/** The driver for a node-postgres pool or client, or for PGlite. There is none for anything else. */
export function driverFor(client: Connection): TransactionDriver<Connection> | undefined {
  if ('totalCount' in client) return poolDriver(client as unknown as Pool);
  const only = { query: client.query.bind(client), exec: client.exec?.bind(client) };
  if (isPGlite(client)) return pgliteDriver(client, only);
  if (!('escapeLiteral' in client)) return undefined;
  return {
    sql,
    onlyConnection: only,
    transaction: (work, isolation) => transactionOn(only, work, isolation, ignore),
  };
}

function poolDriver(pool: Pool): TransactionDriver<Connection> {
  return {
    sql,
    async transaction(work, isolation): Promise<void> {
      const client = await pool.connect();
      let broken = false;
      const discard = (): void => void (broken = true);
      // A connection that breaks while it is lent out emits this, which unheard ends the process.
      client.on('error', discard);
      try {
        await transactionOn(client, work, isolation, discard);
      } finally {
        if (!broken) client.off('error', discard);
        client.release(broken);
      }
    },
  };
}

async function transactionOn(
  connection: Connection,
  work: (connection: Connection) => Promise<void>,
  isolation: string | undefined,
  onBroken: () => void,
): Promise<void> {
  try {
    await connection.query(isolation ? `BEGIN ISOLATION LEVEL ${isolation}` : 'BEGIN');
    await work(connection);
    const { command } = (await connection.query('COMMIT')) as { command: string };
    if (command !== 'ROLLBACK') return;
    throw new UnexpectedRollbackError(
      'PostgreSQL answered COMMIT with ROLLBACK, because a failed query had aborted the transaction.\n' +
        'Let the error of that query pass.',
    );
  } catch (error) {
    await connection.query('ROLLBACK').catch(onBroken);
    throw error;
  }
}

function pgliteDriver(client: PGlite, only: Connection): TransactionDriver<Connection> {
  const begin = client.transaction.bind(client);
  return {
    sql,
    onlyConnection: only,
    transaction: (work, isolation) =>
      begin(async (connection) => {
        if (isolation) await connection.query(`SET TRANSACTION ISOLATION LEVEL ${isolation}`);
        await work(connection);
      }),
  };
}

/** Sends the client's own queries along the current route. */
export function routeQueries(client: Connection, current: () => Route | undefined): void {
  for (const name of ['query', 'exec'] as const) {
    const direct = client[name]?.bind(client);
    if (!direct) continue;
    client[name] = (...args): Promise<unknown> => {
      const route = current();
      return route ? sendAlong(route, name, args, direct) : direct(...args);
    };
  }
  if (isPGlite(client)) {
    const begin = client.transaction.bind(client);
    client.transaction = async (work): Promise<unknown> => {
      const route = current();
      if (!route) return begin(work);
      return route.query((connection) => ('rollback' in connection ? refuseNested() : begin(work)));
    };
  }
}

/** node-postgres also takes a callback in place of a promise, and cursors, which it gives back. */
function sendAlong(
  route: Route,
  name: keyof Connection,
  args: unknown[],
  direct: Query,
): Promise<unknown> {
  if (isObject(args[0]) && typeof args[0].submit === 'function') {
    if (!route.inTransaction) return direct(...args);
    throw new TransactionError(
      "A cursor or stream was given to the client's query() inside a transaction.\n" +
        'Read the rows in pages, or with DECLARE and FETCH.',
    );
  }
  const callback = typeof args.at(-1) === 'function' ? (args.pop() as Callback) : undefined;
  const result = route.query((connection) => connection[name]!(...args));
  if (callback) void result.then((value) => callback(undefined, value), callback);
  return result;
}

type Callback = (error: unknown, result?: unknown) => void;

function refuseNested(): never {
  throw new TransactionError(
    "PGlite's own transaction() was called inside a transaction, and would wait for it for ever.\n" +
      "Use Drizzle's transaction(), or propagation: 'nested'.",
  );
}
