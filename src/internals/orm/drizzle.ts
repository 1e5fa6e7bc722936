// Drizzle 0.36 and later, on node-postgres and PGlite. Every query ends in `$client.query()`.
import { ignore } from '../../support/awaitable.js';

export type Query = (...args: unknown[]) => Promise<unknown>;

export interface DrizzleTransactionConfig {
  readonly isolationLevel?: string;
  readonly accessMode?: string;
}

export type DrizzleTransaction = (
  work: (handle: DrizzleHandle) => unknown,
  config?: DrizzleTransactionConfig,
) => Promise<unknown>;

/** What the callback of `db.transaction()` gets. */
export interface DrizzleHandle {
  readonly session: DrizzleSession;
  transaction: DrizzleTransaction;
}

export interface DrizzleSession {
  client: object;
  logger: unknown;
  transaction: DrizzleTransaction;
  prepareQuery: (...args: unknown[]) => { execute: Query };
}

export interface Drizzle {
  readonly $client: object;
  /** These two come from `withReplicas()`. Older versions give only the first. */
  readonly $primary?: Drizzle;
  readonly $replicas?: readonly Drizzle[];
  readonly session: DrizzleSession;
  readonly dialect: { escapeParam(index: number): string };
}

export const DRIZZLE_METHODS = [
  '$client.query',
  'session.transaction',
  'session.prepareQuery',
  'dialect.escapeParam',
];

export function speaksPostgres({ dialect }: Drizzle): boolean {
  return dialect.escapeParam(0) === '$1';
}

/**
 * A handle whose queries go to `query`. Only a transaction makes one, so this runs an empty
 * transaction on a copy of the session that sends and logs nothing.
 */
export async function handleFor(session: DrizzleSession, query: Query): Promise<DrizzleHandle> {
  const client = {
    query: (async () => ({ rows: [] })) as Query,
    transaction: (work: (connection: object) => unknown): unknown => work(client),
  };
  const copy = Object.create(Object.getPrototypeOf(session) as object) as DrizzleSession;
  const { transaction: _hooked, prepareQuery: _alsoHooked, ...fields } = session;
  Object.assign(copy, fields, { client, logger: { logQuery: ignore } });
  const handle = (await copy.transaction((given) => given)) as DrizzleHandle;
  client.query = query;
  copy.logger = session.logger;
  return handle;
}
