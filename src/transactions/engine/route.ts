import type { Awaitable } from '../../support/awaitable.js';
import type { Database } from './database.js';
import { Participant } from './participant.js';
import { propagate } from './propagation.js';
import type { QueryRoute } from './transaction-adapter.js';
import { checkTransactionOptions, type TransactionOptions } from './transaction-options.js';

const OWN_CALL = "the client's own transaction call";

/** The route of the running code. There is none where a query has nothing to join or wait for. */
export function currentRoute(database: Database): QueryRoute | undefined {
  const participant = Participant.on(database);
  if (participant?.unit) return new Route(database, participant);
  return database.hasOneConnection ? new Route(database, undefined) : undefined;
}

/** An adapter may keep a route, as in the handle that a client's transaction call passes on. */
class Route implements QueryRoute {
  readonly #database: Database;
  readonly #participant: Participant | undefined;

  constructor(database: Database, participant: Participant | undefined) {
    this.#database = database;
    this.#participant = participant;
  }

  get inTransaction(): boolean {
    return this.#user() !== undefined;
  }

  get connection(): unknown {
    return this.#user()?.unit!.held.connection;
  }

  query<T>(send: (connection: unknown) => PromiseLike<T>): Promise<T> {
    const user = this.#user();
    if (!user) return this.#database.queryAlone(send);
    if (user.unit!.open) user.noteQuery();
    return user.unit!.query(send);
  }

  async transaction<T>(
    work: (route: QueryRoute) => Awaitable<T>,
    given: TransactionOptions = {},
  ): Promise<T> {
    checkTransactionOptions(OWN_CALL, given);
    const database = this.#database;
    // Without savepoints it joins, and so its failure is the whole transaction's.
    const options = { ...given, propagation: database.driver.sql ? 'nested' : 'required' } as const;
    const inside = (): Awaitable<T> => work(new Route(database, Participant.innermost));
    return propagate({ name: OWN_CALL, database, options, work: inside }, this.#user());
  }

  async join<T>(name: string, work: () => Awaitable<T>): Promise<T> {
    return propagate({ name, database: this.#database, options: {}, work }, this.#user());
  }

  fail(cause: unknown): void {
    this.#user()?.unit!.doom('the client could not go on with it', cause);
  }

  /** A kept route that is used from a savepoint further in would wait for that savepoint's end. */
  #user(): Participant | undefined {
    const own = this.#participant;
    const running = Participant.on(this.#database);
    if (running === own || !running?.unit) return own;
    return !own || running.unit.isWithin(own.unit!) ? running : own;
  }
}
