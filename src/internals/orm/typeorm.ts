// TypeORM 0.3 and 1.x. Every query goes through a runner from the data source's createQueryRunner().

export interface QueryRunner {
  /** No runner's constructor sets it, so a subclass may make it an accessor. */
  get manager(): EntityManager;
  set manager(manager: EntityManager);
  /** The user's own, for subscribers. The constructor sets it, and so does a `save()`, before and after. */
  get data(): object;
  set data(data: object);
  broadcaster: Broadcaster;
  isReleased: boolean;
  isTransactionActive: boolean;
  connect(): Promise<unknown>;
  release(): Promise<void>;
  query(...args: unknown[]): Promise<unknown>;
  stream(...args: unknown[]): Promise<unknown>;
  startTransaction(isolation?: string): Promise<void>;
  commitTransaction(): Promise<void>;
  rollbackTransaction(): Promise<void>;
}

/** Tells subscribers of an event, with its own runner and that runner's manager. */
export interface Broadcaster {
  broadcast(event: string, ...args: unknown[]): Promise<void>;
}

/** A runner awaits these within `commitTransaction()` and `rollbackTransaction()`, after the statement. */
export const END_EVENTS = new Set(['AfterTransactionCommit', 'AfterTransactionRollback']);

/** These begin a transaction of their own if their runner has none, and call subscribers inside it. */
export const PERSISTING_METHODS = ['save', 'remove', 'softRemove', 'recover'] as const;

export type EntityManager = Record<
  'transaction' | (typeof PERSISTING_METHODS)[number],
  (...args: unknown[]) => Promise<unknown>
>;

export interface DataSource {
  readonly options: { readonly type: string };
  readonly manager: EntityManager;
  readonly subscribers: readonly unknown[];
  readonly driver: {
    readonly transactionSupport: 'none' | 'simple' | 'nested';
    /** A pool's driver makes a runner that has not connected yet. SQLite's gives its only one. */
    createQueryRunner(mode: string): QueryRunner;
  };
  createQueryRunner(mode?: string): QueryRunner;
  /** It also becomes the runner's `manager`. */
  createEntityManager(runner: QueryRunner): EntityManager;
}

export const DATA_SOURCE_METHODS = [
  'createQueryRunner',
  'createEntityManager',
  'driver.createQueryRunner',
  'manager.transaction',
];

export type RunnerClass = new (driver: DataSource['driver'], mode: string) => QueryRunner;

/** Every driver's runner is built from the driver and a mode, and does all through its own `query`. */
export function runnerClassOf({ driver }: DataSource): RunnerClass {
  return driver.createQueryRunner('master').constructor as RunnerClass;
}

export function hasOneRunner({ driver }: DataSource): boolean {
  return driver.createQueryRunner('master') === driver.createQueryRunner('master');
}
