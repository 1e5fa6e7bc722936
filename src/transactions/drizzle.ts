import type { InjectionToken } from '@nestjs/common';
import {
  type Drizzle,
  DRIZZLE_METHODS,
  type DrizzleSession,
  type DrizzleTransaction,
  handleFor,
  speaksPostgres,
} from '../internals/orm/drizzle.js';
import { isObject } from '../support/awaitable.js';
import { realInstanceOf } from '../support/wrap-method.js';
import { claim, ClientCheck } from './adapters/adapter-checks.js';
import {
  type Connection,
  driverFor,
  type Route,
  routeQueries,
} from './adapters/postgres-clients.js';
import type { TransactionAdapter } from './engine/transaction-adapter.js';
import { TransactionError } from './engine/transaction-errors.js';
import { isolationNamed } from './engine/transaction-options.js';

const clientOf = ({ $client }: Drizzle): Connection => realInstanceOf($client) as Connection;

/** For `TransactionModule.forRoot()`: makes the Drizzle database under `token` join transactions. */
export function drizzleTransactions(token: InjectionToken): TransactionAdapter {
  const expected = 'a Drizzle database on node-postgres or PGlite';
  const check = new ClientCheck('drizzleTransactions', token, expected);
  const adapter: TransactionAdapter<Drizzle, Connection> = {
    token,
    poolOf(db) {
      check.requireMethods(db, DRIZZLE_METHODS);
      return clientOf(db);
    },
    attach(db, current) {
      const driver = speaksPostgres(db) && driverFor(clientOf(db));
      if (!driver) throw check.refusal('is on another driver');
      if (db.$primary && !db.$replicas)
        throw check.refusal('has replicas that this version of Drizzle does not show');
      // In a transaction, the reads that would go to a replica must see its writes.
      for (const each of [db, ...(db.$replicas ?? [])]) hook(each, current);
      return driver;
    },
  };
  return adapter;
}

function hook(db: Drizzle, current: () => Route | undefined): void {
  const { session } = db;
  const client = clientOf(db);
  if (claim(client)) routeQueries(client, current);
  if (!claim(session)) return;
  const direct = session.transaction.bind(session);
  session.transaction = (work, config): Promise<unknown> => {
    const route = current();
    return route ? transactionAlong(route, session)(work, config) : direct(work, config);
  };
  revealOurErrors(session);
}

function transactionAlong(route: Route, session: DrizzleSession): DrizzleTransaction {
  return (work, config) =>
    route.transaction(
      async (inner) => {
        const handle = await handleFor(session, (...args) =>
          inner.query((connection) => connection.query(...args)),
        );
        handle.transaction = transactionAlong(inner, session);
        revealOurErrors(handle.session);
        return work(handle);
      },
      {
        isolation: isolationNamed(config?.isolationLevel),
        readOnly: config?.accessMode === undefined ? undefined : config.accessMode === 'read only',
      },
    );
}

/** Drizzle wraps whatever its client throws in "Failed query", which would hide the kind of ours. */
function revealOurErrors(session: DrizzleSession): void {
  const prepare = session.prepareQuery.bind(session);
  session.prepareQuery = (...args): ReturnType<typeof prepare> => {
    const prepared = prepare(...args);
    const { execute } = prepared;
    prepared.execute = (...values): Promise<unknown> =>
      execute.apply(prepared, values).catch(reveal);
    return prepared;
  };
}

function reveal(error: unknown): never {
  const wrapped = isObject(error) && !(error instanceof TransactionError) && error.cause;
  throw wrapped instanceof TransactionError ? wrapped : error;
}
