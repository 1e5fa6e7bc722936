import { PGlite } from '@electric-sql/pglite';
import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import pg from 'pg';
import { afterAll } from 'vitest';
import { startPostgres } from '../../../bench/transactions/postgres.js';

export const CREATE_ITEMS = 'CREATE TABLE items (name text PRIMARY KEY)';

const cleanUps: (() => unknown)[] = [];
afterAll(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});

/** These take seconds to start, so a spec file starts each at most once. */
function shared<T>(start: (name: string) => T) {
  const started = new Map<string, T>();
  return (name = '') => {
    if (!started.has(name)) started.set(name, start(name));
    return started.get(name)!;
  };
}

const server = shared(async () => {
  const postgres = await startPostgres();
  cleanUps.push(postgres.close);
  return postgres;
});

async function connect(url: string) {
  const client = new pg.Client(url);
  await client.connect();
  cleanUps.push(() => client.end());
  return client;
}

const maintenance = shared(async () => connect((await server()).urlOf('postgres')));
let creating: Promise<unknown> = Promise.resolve();

/** A database with the table `items`, and a connection to it that no application knows of. */
export const postgresDatabase = shared(async (name) => {
  const client = await maintenance();
  await (creating = creating.then(() => client.query(`CREATE DATABASE ${name}`)));
  const url = (await server()).urlOf(name);
  const observer = await connect(url);
  await observer.query(CREATE_ITEMS);
  return { url, observer };
});

export const pgliteDatabase = shared(async () => {
  const database = await PGlite.create();
  cleanUps.push(() => database.close());
  await database.exec(CREATE_ITEMS);
  return database;
});

const here = (path: string) => fileURLToPath(new URL(path, import.meta.url));

/** Runs `prisma generate`, which is told to fetch and report nothing. */
export const prismaClientClass = shared(() => {
  const require = createRequire(import.meta.url);
  mkdirSync(here('../../../.cache'), { recursive: true });
  const cwd = mkdtempSync(here('../../../.cache/prisma-'));
  cleanUps.push(() => rmSync(cwd, { recursive: true, force: true }));
  copyFileSync(here('../prisma/schema.prisma'), join(cwd, 'schema.prisma'));
  execFileSync(process.execPath, [require.resolve('prisma/build/index.js'), 'generate'], {
    cwd,
    stdio: 'pipe',
    env: { ...process.env, CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: process.execPath },
  });
  return require(join(cwd, 'client')).PrismaClient;
});
