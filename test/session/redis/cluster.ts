import { Cluster, Redis } from 'ioredis';
import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { createCluster } from 'redis';
import { freePort, hasRedis, startRedis } from '../../support/redis.js';

/** Before 7, a node's second port cannot be chosen. */
export const hasRedis7 =
  hasRedis && !/ v=[1-6]\./.test(execFileSync('redis-server', ['--version']).toString());

const SLOTS_EACH = Math.ceil(16_384 / 3);

/** Starts a real Redis Cluster of three shards on loopback, and connects both libraries to it. */
export async function startCluster() {
  const nodes: { server: Awaited<ReturnType<typeof startRedis>>; admin: Redis; id: string }[] = [];
  for (const index of [0, 1, 2]) {
    const bus = await freePort();
    const settings = `--cluster-enabled yes --cluster-announce-ip 127.0.0.1 --cluster-port ${bus}`;
    const server = await startRedis(settings.split(' '));
    const admin = new Redis(server.url);
    const last = Math.min((index + 1) * SLOTS_EACH, 16_384) - 1;
    await admin.call('cluster', 'addslotsrange', index * SLOTS_EACH, last);
    await admin.call('cluster', 'set-config-epoch', index + 1);
    for (const other of nodes)
      await other.admin.call('cluster', 'meet', '127.0.0.1', server.port, bus);
    nodes.push({ server, admin, id: String(await admin.call('cluster', 'myid')) });
  }
  for (const { admin } of nodes)
    while (!String(await admin.call('cluster', 'info')).includes('cluster_state:ok'))
      await sleep(50);

  const { server, admin } = nodes[0]!;
  const ioredis = new Cluster([{ host: '127.0.0.1', port: server.port }]);
  const redis = createCluster({ rootNodes: [{ url: server.url }] });
  await Promise.all([ioredis.ping(), redis.connect()]);
  const slotOf = async (key: string) => Number(await admin.call('cluster', 'keyslot', key));

  return {
    nodes,
    clients: { ioredis, redis },
    /** The shard that a key belongs to, unless its slot was moved. */
    shardOf: async (key: string) => Math.floor((await slotOf(key)) / SLOTS_EACH),
    /** Moves the slot of a key to another shard, as a rebalancing does. */
    async move(key: string, from: number, to: number) {
      const [slot, source, target] = [await slotOf(key), nodes[from]!, nodes[to]!];
      await target.admin.call('cluster', 'setslot', slot, 'importing', source.id);
      await source.admin.call('cluster', 'setslot', slot, 'migrating', target.id);
      const keys = (await source.admin.call('cluster', 'getkeysinslot', slot, 1000)) as string[];
      await source.admin.call(
        'migrate',
        '127.0.0.1',
        target.server.port,
        '',
        0,
        5000,
        'keys',
        ...keys,
      );
      for (const node of new Set([target, source, ...nodes]))
        await node.admin.call('cluster', 'setslot', slot, 'node', target.id);
    },
    async close() {
      ioredis.disconnect();
      await redis.disconnect();
      for (const node of nodes) node.admin.disconnect();
      await Promise.all(nodes.map((node) => node.server.close()));
    },
  };
}
