import { PrismaPg } from '@prisma/adapter-pg';
import { sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { pgTable, text } from 'drizzle-orm/pg-core';
import { drizzle as drizzleOnPGlite } from 'drizzle-orm/pglite';
import { drizzleTransactions } from 'nestjs-spring-scopes/drizzle';
import { prismaTransactions } from 'nestjs-spring-scopes/prisma';
import type { TransactionAdapter } from 'nestjs-spring-scopes/transactions';
import { typeOrmTransactions } from 'nestjs-spring-scopes/typeorm';
import pg from 'pg';
import { DataSource, EntitySchema } from 'typeorm';
import { hasPostgres } from '../../../bench/transactions/postgres.js';
import { pgTransactions } from './pg-adapter.js';
import { CREATE_ITEMS, pgliteDatabase, postgresDatabase, prismaClientClass } from './servers.js';

/** What an application's repository does, written with one ORM. */
export interface Repository {
  /** Lazy where the ORM is. */
  insert(name: string): PromiseLike<unknown>;
  names(this: void): Promise<string[]>;
  rows(statement: string): Promise<any[]>;
  /** The ORM's own transaction call. `inside` is made from the handle that it passes on. */
  own<T>(work: (inside: Repository) => Promise<T>): Promise<T>;
}

export interface Opened {
  client: any;
  /** What is committed. On a server, another connection reads it. */
  stored(this: void): Promise<string[]>;
  /** Connections that the pool has lent out, and transactions that the server still has open. */
  inUse(): Promise<number>;
  close(): Promise<unknown>;
}

/** One ORM on one database. */
export interface Kit {
  name: string;
  dialect: 'postgres' | 'sqlite';
  /** It has a pool of connections to a server, and not one connection. */
  pooled: boolean;
  available: boolean;
  hasOwnTransactions: boolean;
  adapter(token: any): TransactionAdapter;
  /** Opens a client on an empty `items` table. */
  open(database: string, poolSize: number): Promise<Opened>;
  repository(client: any): Repository;
}

const namesIn = (rows: any[]): string[] => rows.map(({ name }): string => name).sort();
const lentBy = (pool: pg.Pool) => pool.totalCount - pool.idleCount + pool.waitingCount;

type Connect = (
  url: string,
  max: number,
) => Promise<{ client: any; pool?: pg.Pool; close(this: void): Promise<unknown> }>;

function onPostgres(connect: Connect, pooled = true) {
  async function open(database: string, poolSize: number): Promise<Opened> {
    const { url, observer } = await postgresDatabase(database);
    await observer.query('DELETE FROM items');
    const { client, pool, close } = await connect(url, poolSize);
    const unfinished = `SELECT 1 FROM pg_stat_activity WHERE datname = $1 AND state LIKE 'idle in%'`;
    return {
      client,
      close,
      stored: async () => namesIn((await observer.query('SELECT name FROM items')).rows),
      inUse: async () =>
        (await observer.query(unfinished, [database])).rowCount! + (pool ? lentBy(pool) : 0),
    };
  }
  return { dialect: 'postgres', pooled, available: hasPostgres, open } as const;
}

function poolFor(connectionString: string, max: number) {
  return new pg.Pool({ connectionString, max }).on('error', () => {});
}

export const Item = new EntitySchema<{ name: string }>({
  name: 'items',
  columns: { name: { type: 'text', primary: true } },
});

function typeOrmRepository(manager: any): Repository {
  const items = manager.getRepository(Item);
  return {
    insert: (name) => items.insert({ name }),
    names: async () => namesIn(await items.find()),
    rows: (statement) => manager.query(statement),
    own: (work) => manager.transaction((inside: any) => work(typeOrmRepository(inside))),
  };
}

function prismaRepository(client: any): Repository {
  const { item } = client;
  return {
    insert: (name) => item.create({ data: { name } }),
    names: async () => namesIn(await item.findMany()),
    rows: async (statement) => client.$queryRawUnsafe(statement),
    own: (work) => client.$transaction((inside: any) => work(prismaRepository(inside))),
  };
}

export const items = pgTable('items', { name: text().primaryKey() });

function drizzleRepository(db: any): Repository {
  return {
    insert: (name) => db.insert(items).values({ name }),
    names: async () => namesIn(await db.select().from(items)),
    rows: async (statement) => (await db.execute(sql.raw(statement))).rows,
    own: (work) => db.transaction((inside: any) => work(drizzleRepository(inside))),
  };
}

const withTypeOrm = {
  adapter: typeOrmTransactions,
  repository: typeOrmRepository,
  hasOwnTransactions: true,
};
const withDrizzle = {
  adapter: drizzleTransactions,
  repository: drizzleRepository,
  hasOwnTransactions: true,
};

export const typeOrmOnPostgres: Kit = {
  name: 'TypeORM on PostgreSQL',
  ...withTypeOrm,
  ...onPostgres(async (url, poolSize) => {
    const client = new DataSource({ type: 'postgres', url, poolSize, entities: [Item] });
    await client.initialize();
    return { client, pool: (client.driver as any).master, close: () => client.destroy() };
  }),
};

export const typeOrmOnSqlJs: Kit = {
  name: 'TypeORM on sql.js',
  ...withTypeOrm,
  dialect: 'sqlite',
  pooled: false,
  available: true,
  async open() {
    const client = await new DataSource({ type: 'sqljs', entities: [Item] }).initialize();
    await client.query(CREATE_ITEMS);
    return {
      client,
      stored: () => typeOrmRepository(client).names(),
      inUse: async () => Number(client.driver.createQueryRunner('master').isTransactionActive),
      close: () => client.destroy(),
    };
  },
};

export const prismaOnPostgres: Kit = {
  name: 'Prisma on PostgreSQL',
  adapter: prismaTransactions,
  repository: prismaRepository,
  hasOwnTransactions: true,
  ...onPostgres(async (url, max) => {
    const pool = poolFor(url, max);
    const client = new (prismaClientClass())({ adapter: new PrismaPg(pool) });
    return { client, pool, close: () => client.$disconnect().then(() => pool.end()) };
  }),
};

export const drizzleOnPostgres: Kit = {
  name: 'Drizzle on PostgreSQL',
  ...withDrizzle,
  ...onPostgres(async (url, max) => {
    const pool = poolFor(url, max);
    return { client: drizzle(pool, { schema: { items } }), pool, close: () => pool.end() };
  }),
};

const drizzleOnOneClient: Kit = {
  name: 'Drizzle on one PostgreSQL client',
  ...withDrizzle,
  ...onPostgres(async (url) => {
    const connection = new pg.Client(url);
    await connection.connect();
    return { client: drizzle(connection), close: () => connection.end() };
  }, false),
};

export const drizzleOnPGliteKit: Kit = {
  name: 'Drizzle on PGlite',
  ...withDrizzle,
  dialect: 'postgres',
  pooled: false,
  available: true,
  async open(name) {
    const database = await pgliteDatabase(name);
    await database.exec('DELETE FROM items');
    const client = drizzleOnPGlite(database);
    return {
      client,
      stored: () => drizzleRepository(client).names(),
      inUse: async () => Number(database.isInTransaction()),
      close: async () => {},
    };
  },
};

const plainPg: Kit = {
  name: "the manual's adapter for pg",
  adapter: (token) => ({ ...pgTransactions, token }),
  hasOwnTransactions: false,
  repository: (pool) => ({
    insert: (name) => pool.query('INSERT INTO items VALUES ($1)', [name]),
    names: async () => namesIn((await pool.query('SELECT name FROM items')).rows),
    rows: async (statement) => (await pool.query(statement)).rows,
    own: () => Promise.reject(new Error('pg has no transaction call.')),
  }),
  ...onPostgres(async (url, max) => {
    const pool = poolFor(url, max);
    return { client: pool, pool, close: () => pool.end() };
  }),
};

export const KITS = [
  typeOrmOnPostgres,
  prismaOnPostgres,
  drizzleOnPostgres,
  plainPg,
  drizzleOnOneClient,
  typeOrmOnSqlJs,
  drizzleOnPGliteKit,
];
