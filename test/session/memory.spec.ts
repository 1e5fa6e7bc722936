import { expect, it } from 'vitest';
import { onBothAdapters } from '../support/app.js';
import { barrier, gate } from '../support/signals.js';
import { openShop } from './shop.js';

onBothAdapters('sessions in memory', (adapter) => {
  it('shares one live instance among parallel requests', async () => {
    const meet = barrier(2);
    const seen = new Set();
    const shop = await openShop(adapter, {
      actions: { meet: ({ carts }) => (seen.add(carts.getObject()), meet()) },
    });
    const ann = await shop.customer('a');
    await Promise.all([ann.get('/do/meet'), ann.get('/do/meet')]);
    expect(seen.size).toBe(1);
  });

  it('disposes an idle session with no further request, and never one in use', async () => {
    const slow = gate();
    const shop = await openShop(adapter, {
      session: { ttl: 30 },
      actions: { slow: ({ cart }) => slow.pass(cart.add('busy')) },
    });
    const busy = shop.get('/do/slow');
    await slow.reached;
    await shop.customer('idle');
    await expect.poll(shop.disposals).toEqual(['destroy idle']);
    slow.open();
    await busy;
    await expect.poll(shop.disposals).toEqual(['destroy idle', 'destroy busy']);
  });

  it('disposes the longest idle session past maxSessions, and warns once', async () => {
    const shop = await openShop(adapter, { session: { maxSessions: 2 } });
    const ann = await shop.customer('a');
    await shop.customer('b');
    await ann.get('/do/items');
    await shop.customer('c');
    await shop.get('/do/nothing');
    await expect.poll(shop.disposals).toEqual(['destroy b']);
    expect(await ann.read('/do/items')).toEqual(['a']);
    await shop.customer('d');
    expect(shop.logs).toEqual([expect.stringMatching(/^warn: There are 2 sessions.*maxSessions/)]);
  });

  it('disposes a session that was logged out only after its last request', async () => {
    const slow = gate();
    const shop = await openShop(adapter, {
      actions: { slow: async ({ cart }) => (await slow.pass(), cart.add('b')) },
    });
    const ann = await shop.customer('a');
    const late = ann.get('/do/slow');
    await slow.reached;
    await ann.get('/do/logout');
    slow.open();
    await late;
    await expect.poll(shop.disposals).toEqual(['destroy a,b']);
  });

  it('disposes every session at shutdown', async () => {
    const shop = await openShop(adapter);
    await shop.customer('a');
    await shop.customer('b');
    await shop.close();
    expect(shop.disposals()).toEqual(['destroy b', 'destroy a']);
  });

  it('shares nothing between two applications, even for one session id', async () => {
    const first = await openShop(adapter);
    const second = await openShop(adapter, { records: first.records });
    const ann = await first.customer('a');
    expect(await ann.copy(second).read('/do/items')).toEqual([]);
  });
});
