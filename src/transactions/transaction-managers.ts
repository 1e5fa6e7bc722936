import type { ModuleRef } from '@nestjs/core';
import { ApplicationBeans, BeanNotReadyError, type ObjectProvider } from '../index.js';
import { andThen, type Awaitable, isObject } from '../support/awaitable.js';
import { bindMembers } from '../support/bind-members.js';
import { check, checkValue } from '../support/option-checks.js';
import { processWide } from '../support/process-wide.js';
import { realInstanceOf } from '../support/wrap-method.js';
import { Database, type DatabaseHost } from './engine/database.js';
import { DIALECTS } from './engine/dialects.js';
import { Participant } from './engine/participant.js';
import { propagate } from './engine/propagation.js';
import { currentRoute } from './engine/route.js';
import type { TransactionAdapter, TransactionDriver } from './engine/transaction-adapter.js';
import { TransactionError } from './engine/transaction-errors.js';
import type { TransactionOptions } from './engine/transaction-options.js';

/** Nest prints a token that it cannot find, so the description names the fix. */
export const MANAGERS = Symbol.for('@Transactional(), which needs TransactionModule.forRoot()');

const open = processWide('transaction-managers', () => new Set<WeakRef<TransactionManagers>>());

/** By client and by pool. An instance is hooked once, even if several applications are given it. */
const databases = processWide('transaction-databases', () => ({
  ofClient: new WeakMap<object, Database>(),
  ofPool: new WeakMap<object, Database>(),
}));

const isDriver = check(
  'an object with transaction(), and a known dialect if it has "sql"',
  (value) =>
    isObject(value) &&
    typeof value.transaction === 'function' &&
    (value.sql === undefined ||
      (isObject(value.sql) && Object.hasOwn(DIALECTS, value.sql.dialect as string))),
);

const byApplication = new WeakMap<ApplicationBeans, TransactionManagers>();

function managersOf(beans: ApplicationBeans): TransactionManagers[] {
  try {
    const found =
      byApplication.get(beans) ?? beans.providerOf<TransactionManagers>(MANAGERS).getObject();
    byApplication.set(beans, found);
    return [found];
  } catch {
    return [];
  }
}

/** The adapters of one application, by name, and the way from each to its current database. */
export class TransactionManagers implements DatabaseHost {
  test: DatabaseHost['test'];
  readonly #registration = new WeakRef(this);
  readonly #providers = new Map<TransactionAdapter, ObjectProvider<object>>();
  #booted = false;

  /** @param beans - There are none in an application without ScopeModule. */
  constructor(
    private readonly adapters: ReadonlyMap<string, TransactionAdapter>,
    readonly maxWait: number,
    private readonly moduleRef: ModuleRef,
    private readonly beans: ApplicationBeans | undefined,
  ) {
    bindMembers(this);
    open.add(this.#registration);
  }

  /** For code that no provider ties to an application: its transaction's, its request's, or the only one. */
  static implied(caller: string): TransactionManagers {
    const enclosing = Participant.innermost?.database.host;
    if (enclosing) return enclosing as TransactionManagers;
    const beans = ApplicationBeans.current();
    const candidates = beans
      ? managersOf(beans)
      : [...open].flatMap((each) => each.deref() ?? (open.delete(each), []));
    if (candidates.length === 1) return candidates[0]!;
    throw new TransactionError(
      candidates.length === 0
        ? `${caller} needs TransactionModule, and no running application has it.\n` +
            'Add TransactionModule.forRoot() to the imports of the root module.'
        : `${caller} cannot tell whose database to use, since several applications are open.\n` +
            'Close the others, or use @Transactional() on a method of a class that Nest builds.',
    );
  }

  /** Hooks the clients now, so that one that does not fit its adapter fails the boot. */
  onModuleInit(): void {
    if (this.#booted) return;
    this.checkAtBoot(() => {
      for (const adapter of this.adapters.values()) {
        const attach = (client: object): void => void this.#databaseOf(adapter, client);
        if (this.beans) this.beans.onEachInstance(adapter.token, attach);
        else attach(this.#clientOf(adapter));
      }
    });
    this.#booted = true;
  }

  /** Nest does not close an application whose boot fails, so it would count as open for ever. */
  checkAtBoot(action: () => void): void {
    try {
      action();
    } catch (error) {
      if (!this.#booted) open.delete(this.#registration);
      throw error;
    }
  }

  /** A test's transaction that is left open would keep the pool from closing. */
  onModuleDestroy(): Promise<void> {
    return this.endTest();
  }

  onApplicationShutdown(): void {
    open.delete(this.#registration);
  }

  run<T>(name: string, options: TransactionOptions, work: () => Awaitable<T>): Awaitable<T> {
    const adapter = this.adapterFor(name, options.manager);
    return andThen(this.#clientOf(adapter), (client) => {
      const database = this.#databaseOf(adapter, client);
      return propagate({ name, database, options, work }, Participant.on(database));
    });
  }

  adapterFor(user: string, manager: string | undefined): TransactionAdapter {
    const { adapters } = this;
    const only = manager === undefined && adapters.size === 1;
    const adapter = only ? adapters.values().next().value : adapters.get(manager ?? 'default');
    if (adapter) return adapter;
    const wanted =
      manager === undefined
        ? 'names no manager, and none is called "default"'
        : `names the manager "${manager}", and there is none of that name`;
    throw new TransactionError(
      `${user} ${wanted}.\nSet "manager" to one of: ${[...adapters.keys()].join(', ')}.`,
    );
  }

  async endTest(): Promise<void> {
    const connections = [...(this.test ?? [])];
    this.test = undefined;
    await Promise.all(
      connections.map(async ([{ turns }, connection]) => {
        try {
          await turns.run(() => connection.rollback());
        } catch {
          // A transaction is stuck, and keeps its turn. Nothing of it may be left either.
          await connection.rollback();
        }
      }),
    );
  }

  /** The real client, never a proxy: the state of a tenant's transactions belongs to that tenant's. */
  #clientOf(adapter: TransactionAdapter): Awaitable<object> {
    if (!this.beans)
      return realInstanceOf(this.moduleRef.get(adapter.token, { strict: false })) as object;
    let provider = this.#providers.get(adapter);
    if (!provider) this.#providers.set(adapter, (provider = this.beans.providerOf(adapter.token)));
    try {
      return provider.getObject();
    } catch (error) {
      if (error instanceof BeanNotReadyError) return provider.resolve();
      throw error;
    }
  }

  #databaseOf(adapter: TransactionAdapter, given: object): Database {
    const database = databases.ofClient.get(given) ?? this.#attach(adapter, given);
    database.host = this;
    return database;
  }

  #attach(adapter: TransactionAdapter, given: object): Database {
    // A provider may only pass on the proxy of another, whose instance changes from call to call.
    const client = realInstanceOf(given) as object;
    if (client !== given) return this.#databaseOf(adapter, client);
    const pool = adapter.poolOf?.(client) ?? client;
    const known = databases.ofPool.get(pool);
    const database = known ?? new Database(this);
    const driver: TransactionDriver = adapter.attach(client, () => currentRoute(database));
    checkValue("The result of a transaction adapter's attach()", driver, isDriver);
    if (!known) database.driver = driver;
    databases.ofPool.set(pool, database);
    databases.ofClient.set(client, database);
    return database;
  }
}
