import type { InjectionToken } from '@nestjs/common';
import {
  DATA_SOURCE_METHODS,
  type DataSource,
  hasOneRunner,
  type QueryRunner,
} from '../internals/orm/typeorm.js';
import { ClientCheck } from './adapters/adapter-checks.js';
import {
  type Connection,
  type Route,
  routedRunners,
  routeTransactions,
} from './adapters/typeorm-runner.js';
import { routeSaves } from './adapters/typeorm-saves.js';
import { isAwaitedSubscriber, serveSubscribers } from './adapters/typeorm-subscribers.js';
import type { TransactionAdapter, TransactionDriver } from './engine/transaction-adapter.js';
import { UnexpectedRollbackError } from './engine/transaction-errors.js';

/** For `TransactionModule.forRoot()`: makes the TypeORM `DataSource` under `token` join transactions. */
export function typeOrmTransactions(token: InjectionToken): TransactionAdapter {
  const check = new ClientCheck('typeOrmTransactions', token, "a SQL database's DataSource");
  const adapter: TransactionAdapter<DataSource, Connection> = {
    token,
    attach(dataSource, current) {
      check.requireMethods(dataSource, DATA_SOURCE_METHODS);
      if (dataSource.driver.transactionSupport === 'none')
        throw check.refusal('is on a driver without transactions');
      const driver = driverFor(dataSource);
      // A subscriber that the holder of the only connection awaits cannot wait for its turn.
      const unlessAwaited = (): Route | undefined => {
        const route = current();
        return !route?.inTransaction && isAwaitedSubscriber(dataSource) ? undefined : route;
      };
      hook(dataSource, driver.onlyConnection ? unlessAwaited : current, driver.sql !== undefined);
      return driver;
    },
  };
  return adapter;
}

function dialectOf(dataSource: DataSource): 'postgres' | 'mysql' | 'sqlite' | undefined {
  const { type } = dataSource.options;
  if (type === 'postgres') return 'postgres';
  if (type === 'mysql' || type === 'mariadb') return 'mysql';
  return ['sqlite', 'better-sqlite3', 'sqljs'].includes(type) ? 'sqlite' : undefined;
}

function driverFor(dataSource: DataSource): TransactionDriver<Connection> {
  const createRunner = dataSource.createQueryRunner.bind(dataSource);
  const dialect = dialectOf(dataSource);
  const connect = (): Connection => ({
    runner: createRunner('master'),
    data: {},
    writes: 0,
    exposed: false,
  });
  return {
    sql: dialect && { dialect, execute: ({ runner }, statement) => runner.query(statement) },
    onlyConnection: hasOneRunner(dataSource) ? onlyConnectionOf(dataSource) : undefined,
    async transaction(work, isolation, afterwards): Promise<void> {
      const connection = connect();
      const { runner } = connection;
      const restore =
        dataSource.subscribers.length > 0
          ? serveSubscribers(dataSource, connection, afterwards)
          : undefined;
      try {
        await runner.startTransaction(isolation);
        await work(connection);
        if (connection.exposed && dialect === 'postgres') await assertNotAborted(runner);
        await runner.commitTransaction();
      } catch (error) {
        // If this fails too, the connection is gone, and the first error says why.
        if (runner.isTransactionActive) await runner.rollbackTransaction().catch(() => {});
        throw error;
      } finally {
        restore?.();
        await runner.release();
      }
    },
  };
}

function onlyConnectionOf({ driver }: DataSource): Connection {
  return {
    // The driver makes a new one when the data source is destroyed and initialised again.
    get runner(): QueryRunner {
      return driver.createQueryRunner('master');
    },
    data: {},
    writes: 0,
    exposed: false,
  };
}

async function assertNotAborted(runner: QueryRunner): Promise<void> {
  await runner.query('SELECT 1').catch((cause: unknown) => {
    throw new UnexpectedRollbackError(
      "The transaction is rolled back, because a stream or a query on the driver's own connection aborted it.\n" +
        'Let the error of that query pass.',
      { cause },
    );
  });
}

function hook(dataSource: DataSource, current: () => Route | undefined, savepoints: boolean): void {
  const { manager } = dataSource;
  const runnerFor = routedRunners(dataSource, savepoints);
  const createRunner = dataSource.createQueryRunner.bind(dataSource);
  dataSource.createQueryRunner = (mode): QueryRunner => {
    const route = current();
    return route ? runnerFor(route) : createRunner(mode);
  };
  routeTransactions(manager, current, runnerFor);
  routeSaves(manager, current);
}
