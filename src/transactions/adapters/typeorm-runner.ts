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
import { routeSaves, Save } from './typeorm-saves.js';

/** A real runner, which has the connection. */
export interface Connection {
  readonly runner: QueryRunner;
  /** The `data` of every runner in the transaction, in which subscribers pass things to its end. */
  data: object;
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
    /** Set outside a transaction, and by a save, whose `data` its siblings must not see. */
    #data: object | undefined;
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
      // Outside a transaction, a save starts one on this runner.
      routeSaves(manager, () => (this.#route.inTransaction ? this.#route : undefined));
      return manager;
    }

    override set manager(manager: EntityManager) {
      this.#manager = manager;
    }

    override get data(): object {
      return this.#data ?? this.#route.connection?.data ?? (this.#data = {});
    }

    override set data(data: object) {
      // The base class's constructor sets it before there is a route.
      if (!(#route in this)) return;
      const { connection } = this.#route;
      const save = Save.current;
      if (save) save.data ??= data;
      else if (connection) connection.data = data;
      this.#data = data === connection?.data ? undefined : data;
    }

    override query(...args: unknown[]): Promise<unknown> {
      const writes = !/^\s*SELECT\b/i.test(args[0] as string);
      const save = writes ? Save.current : undefined;
      return this.#route.query((connection) => {
        if (writes) this.#countWrite(connection);
        const { runner } = connection;
        const result = runner.query(...args);
        if (save) void result.then(() => save.noteWrite(), ignore);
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
      const begun = this.#route.inTransaction ? this.#join(isolation) : this.#begin(isolation);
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
            const connection = inside.connection!;
            connection.data = Object.assign((this.#data ??= {}), connection.data);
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

    /** Counts as a joined call until it is ended, so that the transaction cannot commit half of it. */
    #join(isolation: string | undefined): Promise<End> {
      return new Promise((resolve, reject) => {
        const work = async (): Promise<void> => {
          const end = await this.#mark(isolation).catch(reject);
          if (end) await new Promise<void>((over) => resolve((keep) => end(keep).finally(over)));
        };
        this.#route.join("A query runner's transaction", work).catch(reject);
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
      // Even an empty query tells the transaction that this call has begun its work.
      const before = await (hasSavepoints
        ? writesOfOthers(`SAVEPOINT ${name}`)
        : route.query(() => DONE));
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
