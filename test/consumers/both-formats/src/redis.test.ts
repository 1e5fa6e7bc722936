import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { test } from 'node:test';

// Both clients are CommonJS, so they land in this cache however they are loaded.
const { cache } = createRequire(import.meta.url);
const loadedClients = () =>
  ['ioredis', 'redis'].filter((client) =>
    Object.keys(cache).some((file) => file.includes(`/node_modules/${client}/`)),
  );

void test('no entry point loads a Redis client, and the store takes either one', async () => {
  const esm = {
    main: await import('nestjs-spring-scopes'),
    redis: await import('nestjs-spring-scopes/redis'),
  };
  const commonjs = await import('./commonjs.cjs');
  assert.deepEqual(loadedClients(), []);

  const { Redis } = await import('ioredis');
  const { createClient } = await import('redis');
  assert.deepEqual(loadedClients(), ['ioredis', 'redis']);

  assert.notEqual(esm.redis.RedisSessionBeanStore, commonjs.redis.RedisSessionBeanStore);
  // Neither client connects until it is told to.
  for (const client of [new Redis({ lazyConnect: true }), createClient()]) {
    esm.main.ScopeModule.forRoot({
      session: { store: new commonjs.redis.RedisSessionBeanStore(client) },
    });
    commonjs.main.ScopeModule.forRoot({
      session: { store: new esm.redis.RedisSessionBeanStore(client) },
    });
  }
});
