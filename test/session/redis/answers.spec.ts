import { Redis } from 'ioredis';
import { RedisSessionBeanStore } from 'nestjs-spring-scopes/redis';
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import * as nodeRedisPackage from 'redis';
import { describe, expect, it, onTestFinished } from 'vitest';
import { onBothAdapters } from '../../support/app.js';
import { hasRedis } from '../../support/redis.js';
import { openShop } from '../shop.js';
import { connect, LIBRARIES, type Library, useRedis } from '../stores.js';
import { hasRedis7 } from './cluster.js';

const { createClient, RESP_TYPES } = nodeRedisPackage;
const redis = useRedis();
const MINUTE = 60_000;
const TIMEOUT = 1000;

const stall = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, TIMEOUT + 50);
const change = (expectedVersion: string | undefined, version: string) => [
  { name: 'Cart', expectedVersion, next: { state: version, version } },
];

/** A store whose next command goes through `hooks.next`, if that is set. */
async function storeWithHook(library: Library, url = redis.url()) {
  const { client: real, close }: any = await connect(library, url);
  onTestFinished(close);
  const hooks: { next?: (send: (edit?: (script: string) => string) => any) => unknown } = {};
  const client = {
    status: real.status,
    async eval(script: string, ...rest: unknown[]) {
      const { next = (send) => send() } = hooks;
      hooks.next = undefined;
      return next((edit = (same) => same) => real.eval(edit(script), ...rest));
    },
  };
  const options = { prefix: `shop:${randomUUID()}:`, timeout: TIMEOUT };
  return { store: new RedisSessionBeanStore(client, options), hooks };
}

const anHourLater = (script: string) => script.replace('clock[1]', '(clock[1] + 3600)');

describe.skipIf(!hasRedis).each(LIBRARIES)('the answer about a write, through %s', (library) => {
  onBothAdapters('after a stall of the event loop', (adapter) => {
    it('is 200', async () => {
      const { store, hooks } = await storeWithHook(library);
      const add = ({ cart, item }: any) => {
        // ioredis has sent the command by the time of this stall, and redis has only queued it.
        if (item === 'b') hooks.next = (send) => [send(), stall()][0];
        return cart.add(item);
      };
      const shop = await openShop(adapter, { session: { store }, actions: { add } });
      const ann = await shop.customer('a');
      expect((await ann.get('/do/add?item=b')).status).toBe(200);
      expect([await ann.read('/do/items'), shop.logs]).toEqual([['a', 'b'], []]);
    });
  });

  it("is 'saved' when Redis's clock has jumped since the read", async () => {
    const { store, hooks } = await storeWithHook(library);
    hooks.next = (send) => send((script) => script.replace('clock[1]', '(clock[1] - 3600)'));
    await store.load('key', MINUTE);
    expect(await store.save('key', change(undefined, '1'), MINUTE)).toBe('saved');
  });

  it("is 'saved' at once when the client sends it again past its deadline", async () => {
    const { store, hooks } = await storeWithHook(library);
    await store.load('key', MINUTE);
    hooks.next = async (send) => {
      await send();
      hooks.next = () => Promise.reject(new Error('No third command is needed.'));
      return send(anHourLater);
    };
    expect(await store.save('key', change(undefined, '1'), MINUTE)).toBe('saved');
  });

  describe.skipIf(!hasRedis7)("under the manual's ACL", () => {
    const manual = readFileSync(new URL('../../../docs/sessions.md', import.meta.url), 'utf8');
    async function storeAs(...more: string[]) {
      const rules = /^ACL SETUSER shop on >\S+ (.*)$/m.exec(manual)![1]!.split(' ');
      const user = randomUUID();
      // The clients' own commands on connecting.
      const connecting = ['+info', '+@connection'];
      await redis
        .admin()
        .call('acl', 'setuser', user, 'on', '>pw', ...rules, ...connecting, ...more);
      return (await storeWithHook(library, redis.url().replace('//', `//${user}:pw@`))).store;
    }

    it('comes from every script', async () => {
      const store = await storeAs();
      const removal = [{ name: 'Cart', expectedVersion: '1', next: undefined }];
      expect(await store.lock('key', 'me', MINUTE)).toBe(true);
      expect(await store.save('key', change(undefined, '1'), MINUTE)).toBe('saved');
      expect((await store.load('key', MINUTE)).beans.size).toBe(1);
      expect(await store.save('key', removal, MINUTE)).toBe('saved');
      await store.unlock('key', 'me');
      await store.take('key', MINUTE);
      expect((await store.load('key', MINUTE)).ended).toBe(true);
    });

    it.each(['-time', '-eval', 'resetkeys'])('lists what to allow, given %s', async (rule) => {
      await expect((await storeAs(rule)).load('key', MINUTE)).rejects.toThrow(
        /Allow the keys shop:.* and the commands eval time/,
      );
    });
  });
});

describe.skipIf(!hasRedis)('a client with settings of its own', () => {
  async function nodeRedis(options: object = {}) {
    const client = await createClient({ url: redis.url(), ...options }).connect();
    onTestFinished(() => client.destroy());
    return client;
  }
  function ioredis(options: object) {
    const client = new Redis(redis.url(), options);
    onTestFinished(() => client.disconnect());
    return client;
  }
  // node-redis 4 has no type mappings, no RESP 3 and no pools.
  const typeMapping = RESP_TYPES && {
    [RESP_TYPES.BLOB_STRING]: Buffer,
    [RESP_TYPES.SIMPLE_STRING]: Buffer,
    [RESP_TYPES.NUMBER]: String,
  };

  onBothAdapters('serves sessions', (adapter) => {
    const ofNodeRedis: [string, () => any][] = [
      ['with Buffers, on RESP 2', () => nodeRedis({ RESP: 2, commandOptions: { typeMapping } })],
      [
        'with Buffers, on RESP 3',
        async () => (await nodeRedis({ RESP: 3 })).withTypeMapping(typeMapping),
      ],
      [
        'as a pool',
        async () => {
          const pool = (await nodeRedis()).createPool();
          onTestFinished(() => pool.destroy());
          await pool.connect();
          return pool;
        },
      ],
    ];
    it.each<[string, () => any]>([
      ...(typeMapping ? ofNodeRedis : []),
      [
        'with a key prefix and numbers as text',
        () => ioredis({ keyPrefix: 'a:', stringNumbers: true }),
      ],
      ['with automatic pipelining', () => ioredis({ enableAutoPipelining: true })],
    ])('%s', async (_, make) => {
      const store = new RedisSessionBeanStore(await make(), { timeout: 20_000 });
      const shop = await openShop(adapter, { session: { store } });
      const ann = await shop.customer(encodeURIComponent('Zoë 😀'));
      expect(await ann.read('/locked/add?item=b')).toEqual(['Zoë 😀', 'b']);
      await ann.get('/do/logout');
      await expect.poll(shop.disposals).toEqual(['destroy Zoë 😀,b']);
    });
  });

  it('is named if it gives no replies', async () => {
    const store = new RedisSessionBeanStore(ioredis({}).pipeline() as never);
    await expect(store.load('key', MINUTE)).rejects.toThrow('not a pipeline');
  });
});
