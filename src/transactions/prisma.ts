import type { InjectionToken } from '@nestjs/common';
import {
  clientFor,
  hasNestedWrites,
  isPrismaPromise,
  PRISMA_METHODS,
  type PrismaClient,
  type PrismaTransaction,
  type PrismaTransactionOptions,
  transactionOf,
} from '../internals/orm/prisma.js';
import { LONGEST_DELAY } from '../support/timer.js';
import { claim, ClientCheck } from './adapters/adapter-checks.js';
import type {
  QueryRoute,
  TransactionAdapter,
  TransactionDriver,
} from './engine/transaction-adapter.js';
import { isolationNamed, type TransactionOptions } from './engine/transaction-options.js';

/** One of Prisma's interactive transactions, or with none the client's only connection. */
interface Connection {
  readonly client: PrismaClient;
  readonly transaction: PrismaTransaction | undefined;
}

type Route = QueryRoute<Connection>;

/** Stands where Prisma expects a transaction, in the requests that belong to a route. */
interface RouteMark extends PrismaTransaction {
  readonly route?: Route;
}

const markOf = (route: Route): RouteMark => ({ kind: 'itx', id: 'joined', route });

const DIALECTS: Record<string, 'postgres' | 'mysql' | 'sqlite' | undefined> = {
  postgresql: 'postgres',
  postgres: 'postgres',
  mysql: 'mysql',
  sqlite: 'sqlite',
};

const ISOLATION_LEVELS = {
  'READ UNCOMMITTED': 'ReadUncommitted',
  'READ COMMITTED': 'ReadCommitted',
  'REPEATABLE READ': 'RepeatableRead',
  SERIALIZABLE: 'Serializable',
};

/** For `TransactionModule.forRoot()`: makes the Prisma client under `token`, and its extensions, join transactions. */
export function prismaTransactions(token: InjectionToken): TransactionAdapter {
  const check = new ClientCheck('prismaTransactions', token, 'a client of Prisma 6 or 7');
  const adapter: TransactionAdapter<PrismaClient, Connection> = {
    token,
    poolOf(client) {
      check.requireMethods(client, PRISMA_METHODS);
      return client._originalClient;
    },
    attach({ _originalClient: client }, current) {
      const driver = driverFor(client);
      if (claim(client)) {
        routeRequests(client, current);
        routeTransactions(client, current);
      }
      return driver;
    },
  };
  return adapter;
}

function driverFor(client: PrismaClient): TransactionDriver<Connection> {
  const begin = client._transactionWithCallback;
  const dialect = DIALECTS[client._activeProvider];
  return {
    sql: dialect && {
      dialect,
      execute: (connection, statement) => connection.client.$executeRawUnsafe(statement),
    },
    onlyConnection: dialect === 'sqlite' ? { client, transaction: undefined } : undefined,
    transaction: (work, isolation) =>
      begin.call(client, {
        callback: (inside) => work({ client: inside, transaction: transactionOf(inside) }),
        // Prisma's own limits, 2 and 5 seconds, would end a transaction that was given none.
        options: {
          isolationLevel: isolation && ISOLATION_LEVELS[isolation],
          maxWait: LONGEST_DELAY,
          timeout: LONGEST_DELAY,
        },
      }),
  };
}

/** A transaction that Prisma began by itself, outside any of ours, is left alone. */
function routeOf(mark: RouteMark | undefined, current: () => Route | undefined): Route | undefined {
  return mark ? mark.route : current();
}

function routeRequests(client: PrismaClient, current: () => Route | undefined): void {
  const handler = client._requestHandler;
  const send = handler.request.bind(handler);
  handler.request = (request): Promise<unknown> => {
    const route = routeOf(request.transaction, current);
    if (!route) return send(request);
    const along = (chosen: Route): Promise<unknown> =>
      chosen.query(({ transaction }) => send({ ...request, transaction }));
    // In a transaction, Prisma does not undo the first statements of a nested write that fails.
    return route.inTransaction && hasNestedWrites(request)
      ? route.transaction(along)
      : along(route);
  };
}

function routeTransactions(client: PrismaClient, current: () => Route | undefined): void {
  const { _transactionWithCallback: withCallback, _transactionWithArray: withArray } = client;
  const ours = (options?: PrismaTransactionOptions): TransactionOptions => ({
    isolation: isolationNamed(options?.isolationLevel),
    timeout: options?.timeout,
  });

  client._transactionWithCallback = function (call): Promise<unknown> {
    const route = routeOf(transactionOf(this), current);
    if (!route) return withCallback.call(this, call);
    const work = (inner: Route): unknown => call.callback(clientFor(this, markOf(inner)));
    return route.transaction(work, ours(call.options));
  };

  client._transactionWithArray = function (call): Promise<unknown> {
    const route = routeOf(transactionOf(this), current);
    // Prisma has its own error for an array that holds anything else.
    if (!route || !call.promises.every(isPrismaPromise)) return withArray.call(this, call);
    return route.transaction(async (inner) => {
      const results: unknown[] = [];
      for (const each of call.promises)
        results.push(await (each.requestTransaction?.(markOf(inner)) ?? each));
      return results;
    }, ours(call.options));
  };
}
