import { Redis } from 'ioredis';
import type { SessionBeanStore } from 'nestjs-spring-scopes';
import {
  RedisSessionBeanStore,
  type RedisSessionBeanStoreOptions,
} from 'nestjs-spring-scopes/redis';
import { randomUUID } from 'node:crypto';
import { createClient } from 'redis';
import { afterAll, beforeAll, describe } from 'vitest';
import { type Adapter, onBothAdapters } from '../support/app.js';
import { hasRedis, startRedis } from '../support/redis.js';

export type Library = 'ioredis' | 'redis';
export const LIBRARIES: Library[] = ['ioredis', 'redis'];

/** A connected client that reconnects at once, and keeps quiet about it. */
export async function connect(library: Library, url: string) {
  if (library === 'ioredis') {
    const client = new Redis(url, { retryStrategy: () => 20, lazyConnect: true });
    await client.on('error', () => {}).connect();
    return { client, close: () => client.disconnect() };
  }
  const client = createClient({ url, socket: { reconnectStrategy: () => 20 } });
  await client.on('error', () => {}).connect();
  return { client, close: () => void client.disconnect().catch(() => {}) };
}

/** One Redis for the calling file. Each store that it makes has a prefix of its own. */
export function useRedis() {
  let server: Awaited<ReturnType<typeof startRedis>>;
  const connections = new Map<Library, Awaited<ReturnType<typeof connect>>>();
  beforeAll(async () => {
    if (!hasRedis) return;
    server = await startRedis();
    for (const library of LIBRARIES) connections.set(library, await connect(library, server.url));
  });
  afterAll(async () => {
    for (const { close } of connections.values()) close();
    await server?.close();
  });
  const admin = () => connections.get('ioredis')!.client as Redis;

  function newStore(library: Library = 'ioredis', options: RedisSessionBeanStoreOptions = {}) {
    const prefix = `${randomUUID()}:`;
    const real = connections.get(library)!.client as any;
    /** One for each command that went to Redis. */
    const trips: unknown[][] = [];
    const counting = {
      status: real.status,
      eval: (...args: unknown[]) => (trips.push(args), real.eval(...args)),
    };
    const store = new RedisSessionBeanStore(counting, { prefix, timeout: 20_000, ...options });
    const keys = async () => (await admin().keys(`${prefix}*`)).sort();
    return { store, prefix, trips, keys };
  }
  return { admin, newStore, url: () => server.url };
}

export interface Setting {
  adapter: Adapter;
  stored: boolean;
  /** A new store for the `session` option; undefined for memory. */
  store(this: void): SessionBeanStore | undefined;
}

/** Runs the tests inside on both adapters: in memory, and on Redis through each client. */
export function onEveryStore(name: string, body: (setting: Setting) => void) {
  const redis = useRedis();
  onBothAdapters(name, (adapter) => {
    describe('in memory', () => body({ adapter, stored: false, store: () => undefined }));
    describe.skipIf(!hasRedis).each(LIBRARIES)('through %s', (library) =>
      body({ adapter, stored: true, store: () => redis.newStore(library).store }),
    );
  });
}
