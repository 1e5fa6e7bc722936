import {
  type DataSource,
  type EntityManager,
  type QueryRunner,
  runnerClassOf,
} from '../../internals/orm/typeorm.js';
import { ignore } from '../../support/awaitable.js';
import type { QueryRoute } from '../engine/transaction-adapter.js';
import { TransactionError } from '../engine/transaction-errors.js';
import { isolationNamed } from '../engine/transaction-options.js';

/** A real runner, which has the connection. */
export interface Connection {
  readonly runner: QueryRunner;
  /** How many statements may have written something. */
  writes: number;
  /** A stream or the driver's own connection was handed out, so a query may have failed unseen. */
  exposed: boolean;
}

export type Route = QueryRoute<Connection>;

/** Ends what one `startTransaction()` began. */
type End = (commit: boolean) => Promise<unknown>;

const ROLLBACK = new Error('rollbackTransaction() was called.');

const DONE = Promise.resolve();

let savepoints = 0;

/** Gives a function that makes runners. They are the driver's own kind, but send all along a route. */
export function routedRunners(
  dataSource: DataSource,
  hasSavepoints: boolean,
): (route: Route) => QueryRunner {
  class RoutedRunner extends runnerClassOf(dataSource) {
    #route: Route;
    #manager: EntityManager | undefined;
    #writes = 0;
    readonly #ends: End[] = [];

    constructor(route: Route) {
      super(dataSource.driver, 'master');
      this.#route = route;
      this.isTransactionActive = route.inTransaction;
    }

    /** Made on first use. Most runners serve one query, and are never asked for it. */
    override get manager(): EntityManager {
      if (this.#manager) return this.#manager;
      const manager = dataSource.createEntityManager(this);
      routeTransactions(manager, () => this.#route, runnerFor);
      return manager;
    }

    override set manager(manager: EntityManager) {
      this.#manager = manager;
    }

    override query(...args: unknown[]): Promise<unknown> {
      return this.#route.query((connection) => {
        if (!/^\s*SELECT\b/i.test(args[0] as string)) this.#countWrite(connection);
        const { runner } = connection;
        const result = runner.query(...args);
        // Releasing SQLite's one runner is what makes sql.js save its file.
        return runner.isTransactionActive ? result : result.finally(() => runner.release());
      });
    }

    override connect(): Promise<unknown> {
      return this.#expose((runner) => runner.connect());
    }

    override stream(...args: unknown[]): Promise<unknown> {
      return this.#expose((runner) => runner.stream(...args));
    }

    override release(): Promise<void> {
      return this.#ends.length === 0 ? DONE : this.rollbackTransaction().then(() => this.release());
    }

    /** `await using` commits what the runner has started, as TypeORM's own runners do. */
    async [Symbol.asyncDispose](): Promise<void> {
      while (this.#ends.length > 0) await this.commitTransaction();
    }

    override async startTransaction(isolation?: string): Promise<void> {
      const begun = this.#route.inTransaction ? this.#mark(isolation) : this.#begin(isolation);
      this.#ends.push(await begun);
      this.isTransactionActive = true;
    }

    override commitTransaction(): Promise<void> {
      return this.#end('commitTransaction', true);
    }

    override rollbackTransaction(): Promise<void> {
      return this.#end('rollbackTransaction', false);
    }

    async #end(method: string, commit: boolean): Promise<void> {
      const end = this.#ends.at(-1);
      if (!end) {
        const error = new TransactionError(
          `${method}() was called on a query runner that has not started a transaction.\n` +
            'To roll back a @Transactional() method, throw, or call setRollbackOnly().',
        );
        this.#route.fail(error);
        throw error;
      }
      // Callers follow a failed commit with a rollback, which must find this one still there.
      if (commit) await end(true);
      this.#ends.pop();
      this.isTransactionActive = this.#ends.length > 0;
      if (!commit) await end(false);
    }

    #countWrite(connection: Connection): void {
      connection.writes++;
      this.#writes++;
    }

    #expose(use: (runner: QueryRunner) => Promise<unknown>): Promise<unknown> {
      return this.#route.query((connection) => {
        connection.exposed = true;
        return use(connection.runner);
      });
    }

    /** A whole transaction, on a connection that others wait for. It lasts until the caller ends it. */
    #begin(isolation: string | undefined): Promise<End> {
      const outside = this.#route;
      return new Promise((resolve, reject) => {
        const work = (inside: Route): Promise<void> =>
          new Promise((commit, rollBack) => {
            this.#route = inside;
            resolve((keep) => {
              this.#route = outside;
              if (keep) commit();
              else rollBack(ROLLBACK);
              return keep ? ended : ended.catch(ignore);
            });
          });
        const ended = outside.transaction(work, { isolation: isolationNamed(isolation) });
        ended.catch(reject);
      });
    }

    /**
     * A savepoint that keeps nobody waiting, since the caller may use repositories before it ends.
     * If its rollback undoes their writes too, the whole transaction fails.
     */
    async #mark(isolation: string | undefined): Promise<End> {
      const route = this.#route;
      // An empty savepoint checks that the transaction is strict enough.
      if (isolation) await route.transaction(ignore, { isolation: isolationNamed(isolation) });
      const name = `scopes_runner_${++savepoints}`;
      const writesOfOthers = (statement: string): Promise<number> =>
        route.query(async (connection) => {
          this.#countWrite(connection);
          await connection.runner.query(statement);
          return connection.writes - this.#writes;
        });
      const before = hasSavepoints ? await writesOfOthers(`SAVEPOINT ${name}`) : undefined;
      return async (commit) => {
        // Releasing it would also release the savepoints that other runners have made since.
        if (commit) return;
        if (hasSavepoints && before === (await writesOfOthers(`ROLLBACK TO SAVEPOINT ${name}`)))
          return;
        route.fail(
          new TransactionError(
            "A query runner's rollbackTransaction() could not undo its own writes alone.\n" +
              "Use dataSource.transaction(), or propagation: 'nested'.",
          ),
        );
      };
    }
  }

  const runnerFor = (route: Route): QueryRunner => new RoutedRunner(route);
  return runnerFor;
}

/** Makes `manager.transaction()` a savepoint wherever there is a route. */
export function routeTransactions(
  manager: EntityManager,
  current: () => Route | undefined,
  runnerFor: (route: Route) => QueryRunner,
): void {
  const { transaction } = manager;
  manager.transaction = (...args): Promise<unknown> => {
    const route = current();
    const work = args.find((each) => typeof each === 'function');
    if (!route || !work) return transaction.apply(manager, args);
    const isolation = isolationNamed(typeof args[0] === 'string' ? args[0] : undefined);
    const inside = async (inner: Route): Promise<unknown> => {
      const runner = runnerFor(inner);
      try {
        return await (work as (manager: EntityManager) => unknown)(runner.manager);
      } finally {
        // Entities keep the runner that loaded them, and use it for lazy relations until then.
        runner.isReleased = true;
      }
    };
    return route.transaction(inside, { isolation });
  };
}
