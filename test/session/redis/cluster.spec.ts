import { RedisSessionBeanStore } from 'nestjs-spring-scopes/redis';
import { randomUUID } from 'node:crypto';
import * as nodeRedis from 'redis';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { onBothAdapters } from '../../support/app.js';
import { gate, times } from '../../support/signals.js';
import { call, openShop, type ShopSpec } from '../shop.js';
import { LIBRARIES } from '../stores.js';
import { hasRedis7, startCluster } from './cluster.js';

const MINUTE = 60_000;
const change = (expectedVersion: string | undefined, version: string) => [
  { name: 'Cart', expectedVersion, next: { state: version, version } },
];

describe.skipIf(!hasRedis7)('a Redis Cluster of three shards', () => {
  let cluster: Awaited<ReturnType<typeof startCluster>>;
  beforeAll(async () => void (cluster = await startCluster()), MINUTE);
  afterAll(() => cluster?.close());

  // node-redis 4 sends a script to any shard, and at times runs out of redirections.
  const fit = LIBRARIES.filter((library) => library !== 'redis' || 'RESP_TYPES' in nodeRedis);

  describe.each(fit)('through %s', (library) => {
    /** All shards share this machine's clock, so a script for one of them gets `skews` seconds added. */
    function newStore(skews = [0, 0, 0], timeout = 20_000) {
      const real: any = cluster.clients[library];
      const prefix = `${randomUUID()}:`;
      const hooks: { onItsWay?: (send: () => Promise<unknown>) => unknown } = {};
      const client = {
        status: real.status,
        async eval(script: string, ...rest: any[]) {
          const skew = skews[await cluster.shardOf(rest[0].keys?.[0] ?? rest[1])];
          expect(script).toContain('clock[1]');
          const send = () => real.eval(script.replace('clock[1]', `(clock[1] + ${skew})`), ...rest);
          return hooks.onItsWay ? hooks.onItsWay(send) : send();
        },
      };
      return { store: new RedisSessionBeanStore(client, { prefix, timeout }), prefix, hooks };
    }

    async function keyOn(shard: number) {
      for (;;) {
        const key = randomUUID();
        if ((await cluster.shardOf(`{${key}}`)) === shard) return key;
      }
    }

    onBothAdapters('sessions', (adapter) => {
      const shopOn = (store: RedisSessionBeanStore, spec: ShopSpec = {}) =>
        openShop(adapter, { ...spec, session: { store, ...spec.session } });

      it('are all saved though the clocks of the shards disagree', async () => {
        const { store, prefix } = newStore([0, 3600, -3600]);
        const session = { key: (request: any) => request.query.user };
        const { get } = await shopOn(store, { cookieless: true, session });
        const statuses = async (path: string) =>
          (await Promise.all(times(30, (user) => get(`${path}&user=${user}`)))).map(
            ({ status }) => status,
          );
        expect(await statuses('/do/add?item=a')).toEqual(times(30, () => 200));
        expect(await statuses('/locked/add?item=b')).toEqual(times(30, () => 200));
        expect((await get('/do/items?user=7')).body).toEqual(['a', 'b']);
        for (const { admin } of cluster.nodes)
          expect(await admin.keys(`${prefix}*`)).not.toEqual([]);
      });

      it('keep their beans through logins, which move them between shards', async () => {
        const login = async ({ request }: any) => {
          await call(request.session, 'regenerate');
          request.session.hasScopedBeans = true;
        };
        const shop = await shopOn(newStore([0, 3600, -3600]).store, { actions: { login } });
        const ann = await shop.customer('a');
        for (let count = 0; count < 6; count++)
          expect((await ann.get('/lobby/login')).status).toBe(200);
        expect([await ann.read('/do/items'), shop.logs]).toEqual([['a'], []]);
      });

      it('are saved when their slot moves during a locked request', async () => {
        const prefix = `${randomUUID()}:`;
        const slow = gate();
        const store = new RedisSessionBeanStore(cluster.clients[library], {
          prefix,
          timeout: 20_000,
        });
        const shop = await shopOn(store, {
          actions: { slow: ({ cart }) => slow.pass(cart.add('b')) },
        });
        const ann = await shop.customer('a');
        const late = ann.get('/locked/slow');
        await slow.reached;
        const keys = await Promise.all(cluster.nodes.map(({ admin }) => admin.keys(`${prefix}*`)));
        const from = keys.findIndex((each) => each.length === 2);
        await cluster.move(keys[from]![0]!, from, (from + 1) % 3);
        slow.open();
        expect((await late).status).toBe(200);
        expect(await ann.read('/locked/items')).toEqual(['a', 'b']);
      });
    });

    it.each(['save', 'take'])(
      'drops a late %s on a shard whose clock is behind',
      async (method) => {
        const skews = [0, 0, -3600];
        const { store, hooks } = newStore(skews, 500);
        const [key, other] = [await keyOn(2), await keyOn(0)];
        await store.save(key, change(undefined, '1'), 2 * 60 * MINUTE);
        await store.load(other, MINUTE);

        let deliver!: () => Promise<unknown>;
        hooks.onItsWay = (send) => new Promise(() => (deliver = send));
        await expect(
          method === 'save' ? store.save(key, change('1', '2'), MINUTE) : store.take(key, 0),
        ).rejects.toThrow('did not answer');
        hooks.onItsWay = undefined;
        await deliver();
        expect((await store.load(key, MINUTE)).beans.get('Cart')?.state).toBe('1');
      },
    );
  });
});
