import { bindToScope } from '../../index.js';
import type { Awaitable } from '../../support/awaitable.js';
import { LONGEST_DELAY } from '../../support/timer.js';
import { HeldConnection } from './held-connection.js';
import { Participant } from './participant.js';
import { TestConnection } from './test-connection.js';
import type { TransactionDriver } from './transaction-adapter.js';
import { TransactionError, TransactionTimeoutError } from './transaction-errors.js';
import { ISOLATION_IN_SQL } from './transaction-options.js';
import { Callbacks } from './transaction.js';
import { Activity, Turns } from './turns.js';
import { timeoutError, type UnitSettings } from './unit.js';

/** What a database needs from the application that uses it. */
export interface DatabaseHost {
  readonly maxWait: number;
  /** While a test transaction runs: its connection to each database that has been used. */
  readonly test: Map<Database, TestConnection> | undefined;
}

/** One pool or lone connection. It hands out connections, to transactions and to queries outside them. */
export class Database {
  /** Set as soon as the adapter has attached itself. */
  driver!: TransactionDriver;
  /** For all who share one connection: the driver's only one, or a test's. */
  readonly turns: Turns;
  readonly #activity: Activity;

  constructor(public host: DatabaseHost) {
    this.#activity = new Activity(() => this.host.maxWait);
    this.turns = new Turns(this.#activity);
  }

  get hasOneConnection(): boolean {
    return this.driver.onlyConnection !== undefined || this.host.test !== undefined;
  }

  /** Runs a query that belongs to no transaction, on the one connection. */
  async queryAlone<T>(send: (connection: unknown) => PromiseLike<T>): Promise<T> {
    const test = this.#testConnection();
    if (!this.hasOneConnection) {
      throw new TransactionError(
        'A query was made after the transaction of beginTestTransaction() had ended.\n' +
          "Await the test's work before rollback().",
      );
    }
    return this.#turnsFor('A query outside the transaction').run(async () => {
      this.#activity.started++;
      try {
        return await (test ? test.query(send) : send(this.driver.onlyConnection));
      } finally {
        this.#activity.finished++;
      }
    });
  }

  /** Runs `work` in a new transaction, which commits if it resolves. */
  transaction(
    settings: UnitSettings,
    work: (held: HeldConnection) => Promise<void>,
  ): Awaitable<unknown> {
    const { driver, hasOneConnection, host } = this;
    const test = this.#testConnection();
    const activity = hasOneConnection ? this.#activity : new Activity(this.#activity.maxWait);
    const isolation = settings.isolation && ISOLATION_IN_SQL[settings.isolation];
    const turns = hasOneConnection ? this.#turnsFor(settings.name) : undefined;

    const begin = (onConnected?: () => Error | undefined): PromiseLike<unknown> => {
      // A pool may call back from the context of whoever gave the connection up.
      const inside = bindToScope((connection: unknown): Promise<void> => {
        const late = onConnected?.();
        if (late) return Promise.reject(late);
        return work(new HeldConnection(connection, driver.sql, activity));
      });
      let later: Callbacks | undefined;
      const afterwards = (callback: () => unknown): void =>
        void (later ??= new Callbacks()).afterCompletion.push(callback);
      const run = (): PromiseLike<unknown> =>
        test ? test.transaction(inside) : driver.transaction(inside, isolation, afterwards);
      return Promise.resolve(turns ? turns.run(run) : run()).finally(
        () => later && this.#runOutside(later, settings.name),
      );
    };

    // Callers that each hold a connection and wait for a second could empty the pool for ever.
    const maxWait = !turns && Participant.holderOf(this) ? host.maxWait : Infinity;
    const timeout = settings.timeout ?? Infinity;
    if (Math.min(maxWait, timeout) > LONGEST_DELAY) return begin();
    return timeout <= maxWait
      ? beginWithin(timeout, begin, () => timeoutError(settings))
      : beginWithin(maxWait, begin, () => noConnectionError(settings.name, maxWait));
  }

  /** A driver's callbacks know the outcome by themselves. */
  #runOutside(callbacks: Callbacks, name: string): Promise<void> {
    const outside = new Participant(name, this, undefined, undefined);
    return outside.run(() => callbacks.runAfter('unknown', name));
  }

  #testConnection(): TestConnection | undefined {
    const { test } = this.host;
    if (test && !test.has(this)) test.set(this, new TestConnection(this.driver, this.#activity));
    return test?.get(this);
  }

  #turnsFor(user: string): Turns {
    const holder = Participant.holderOf(this);
    if (!holder) return this.turns;
    if (this.host.test) return holder.turns;
    throw new TransactionError(
      `${user} needs a connection of its own, but the database has only one, and ${holder.settings.name} ` +
        "holds it.\nUse propagation: 'nested', or move the work into afterCommit() or afterCompletion().",
    );
  }
}

/** Gives up waiting for a connection after `limit`. One that comes later is given back unused. */
function beginWithin(
  limit: number,
  begin: (onConnected: () => Error | undefined) => PromiseLike<unknown>,
  lateError: () => Error,
): Promise<unknown> {
  let timer: NodeJS.Timeout;
  return new Promise((resolve, reject) => {
    let late: Error | undefined;
    timer = setTimeout(() => reject((late = lateError())), limit);
    begin(() => {
      clearTimeout(timer);
      return late;
    }).then(resolve, reject);
  }).finally(() => clearTimeout(timer));
}

function noConnectionError(name: string, maxWait: number): Error {
  return new TransactionTimeoutError(
    `${name} got no connection within ${maxWait} ms, while its caller's transaction holds another.\n` +
      'Enlarge the pool, move the work into afterCommit(), or raise maxWait.',
  );
}
