import { Cluster, Redis } from 'ioredis';
import { RedisSessionBeanStore } from 'nestjs-spring-scopes/redis';
import { execFileSync } from 'node:child_process';
import { createCluster } from 'redis';
import { describe, expect, it, onTestFinished } from 'vitest';
import { onBothAdapters } from '../support/app.js';
import { freePort, hasRedis, startRedis } from '../support/redis.js';
import { gate, times } from '../support/signals.js';
import { call, openShop } from './shop.js';
import { connect, LIBRARIES } from './stores.js';

const TIMEOUT = 300;

/** Regenerates the session and carries its data over. */
async function keep(request: any) {
  const { cookie: _, ...data } = Object.fromEntries(Object.entries(request.session));
  await call(request.session, 'regenerate');
  Object.assign(request.session, data);
}

describe.skipIf(!hasRedis).each(LIBRARIES)('through %s', (library) => {
  onBothAdapters('an outage of Redis', (adapter) => {
    async function openWithOwnRedis() {
      const server = await startRedis();
      onTestFinished(server.close);
      const { client, close } = await connect(library, server.url);
      onTestFinished(close);
      // The short timeout applies only during the outage, so that a busy machine does not cause one.
      const patient = new RedisSessionBeanStore(client, { timeout: 20_000 });
      const hasty = new RedisSessionBeanStore(client, { timeout: TIMEOUT });
      const state = { down: false, lockAttempts: 0 };
      const store = new Proxy(patient, {
        get:
          (_, name: 'lock') =>
          (...args: [string, string, number]) => {
            if (state.down && name === 'lock') state.lockAttempts++;
            return (state.down ? hasty : patient)[name](...args);
          },
      });
      const slow = gate();
      const shop = await openShop(adapter, {
        session: { store, lockTtl: 60_000 },
        actions: {
          slow: async ({ cart }) => (cart.add('unsaved'), slow.pass()),
          keep: ({ request }) => keep(request),
        },
      });
      await expect.poll(() => hasty.load('any', 1000).catch(() => undefined)).toBeDefined();
      return { ...shop, server, state, slow };
    }

    it.each(['stopped', 'frozen'])('answers 503 while it is %s, and recovers', async (how) => {
      const { server, state, slow, customer, logs } = await openWithOwnRedis();
      const [ann, bob, cat] = [await customer('a'), await customer('b'), await customer('c')];
      const writing = ann.get('/do/slow');
      await slow.reached;
      state.down = true;
      if (how === 'stopped') await server.stop();
      else server.signal('SIGSTOP');
      slow.open();

      const needing = [
        writing,
        ann.get('/do/items'),
        ann.get('/do/add?item=x'),
        cat.get('/lobby/keep'),
        ...times(20, () => ann.get('/locked/add?item=y')),
      ];
      const others = [ann.get('/lobby/nothing'), ann.get('/do/nothing'), bob.get('/lobby/logout')];
      for (const { body } of await Promise.all(needing))
        expect(body).toMatchObject({
          statusCode: 503,
          message: 'The session store is unavailable.',
        });
      expect((await Promise.all(others)).map(({ status }) => status)).toEqual([200, 200, 200]);
      // Those in the queue share a failure, and do not each wait for their own.
      expect(state.lockAttempts).toBeLessThan(10);
      expect(logs.join()).toContain('The session store failed');

      // The deadline of the last write must have passed on Redis's clock too.
      await ann.get('/do/items');
      if (how === 'stopped') await server.restart();
      else server.signal('SIGCONT');
      state.down = false;
      expect(await ann.read('/locked/add?item=b')).toEqual(['a', 'b']);
      expect(await bob.read('/do/items')).toEqual([]);
    });
  });
});

/** Before 7, a node's second port cannot be chosen. */
const hasRedis7 =
  hasRedis && !/ v=[1-6]\./.test(execFileSync('redis-server', ['--version']).toString());

describe.skipIf(!hasRedis7)('Redis Cluster', () => {
  it("works through both clients, with a session's keys in one slot", async () => {
    const server = await startRedis([
      '--cluster-enabled',
      'yes',
      '--cluster-announce-ip',
      '127.0.0.1',
      ...(await busPort()),
    ]);
    onTestFinished(server.close);
    const admin = new Redis(server.url);
    onTestFinished(() => admin.disconnect());
    await admin.call('cluster', 'addslots', ...times(16_384, (slot) => slot));
    await expect
      .poll(() => admin.call('cluster', 'info'), { interval: 50, timeout: 20_000 })
      .toContain('cluster_state:ok');
    const first = new Cluster([{ host: '127.0.0.1', port: server.port }]);
    onTestFinished(() => first.disconnect());
    const second = createCluster({ rootNodes: [{ url: server.url }] });
    await second.connect();
    onTestFinished(() => second.disconnect());

    for (const client of [first, second]) {
      await admin.flushall();
      const held = gate();
      const shop = await openShop('express', {
        session: { store: new RedisSessionBeanStore(client, { timeout: 20_000 }) },
        actions: { hold: () => held.pass() },
      });
      const ann = await shop.customer('a');
      const holder = ann.get('/locked/hold');
      await held.reached;
      const keys = await admin.keys('scopes:*');
      const slots = await Promise.all(keys.map((key) => admin.call('cluster', 'keyslot', key)));
      held.open();
      await holder;
      expect([keys.length, new Set(slots).size]).toEqual([2, 1]);
      expect(await ann.read('/locked/add?item=b')).toEqual(['a', 'b']);
      await shop.close();
    }
  });
});

/** By default a node also takes its port plus 10,000, which may be in use or out of range. */
async function busPort() {
  return ['--cluster-port', String(await freePort())];
}
