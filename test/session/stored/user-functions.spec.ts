import { SessionScope } from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { onBothAdapters } from '../../support/app.js';
import { gate } from '../../support/signals.js';
import { openShop } from '../shop.js';
import { plainStore } from './plain-store.js';

// Vitest fails the run on an uncaught exception or an unhandled rejection.
const throwing = () => {
  throw new Error('broken');
};
const rejecting = () => Promise.reject(new Error('broken'));

onBothAdapters("a failing function of the application's", (adapter) => {
  const shopWith = (store: object, more = {}) =>
    openShop(adapter, { session: { store: store as never, lockTtl: 30 }, ...more });

  it.each([throwing, rejecting])('gives a 500 if it is session.key (%#)', async (key) => {
    const { get, logs } = await openShop(adapter, { cookieless: true, session: { key } });
    expect((await get('/do/items')).status).toBe(500);
    expect(logs.join()).toContain('broken');
  });

  it('takes a store that returns no promises', async () => {
    const shop = await shopWith(plainStore());
    const ann = await shop.customer('a');
    expect(await ann.read('/locked/add?item=b')).toEqual(['a', 'b']);
    expect(await ann.read('/locked/items')).toEqual(['a', 'b']);
    expect([(await ann.get('/do/logout')).status, shop.logs]).toEqual([200, []]);
  });

  it.each([
    ['load', 503],
    ['save', 503],
    ['lock', 503],
    ['unlock', 200],
    ['take', 200],
  ])("survives a store whose %s throws, and frees the session's queue", async (method, status) => {
    const store: any = plainStore();
    const ann = await (await shopWith(store)).customer('a');
    store[method] = throwing;
    for (const item of ['b', 'c'])
      expect((await ann.get(`/locked/add?item=${item}`)).status).toBe(status);
    expect((await ann.get('/lobby/logout')).status).toBe(200);
  });

  it('survives a store that throws while a lock is renewed', async () => {
    const store = plainStore();
    const renewal = gate();
    const hold = () => {
      store.lock = () => (void renewal.pass(), throwing());
      return renewal.reached;
    };
    const ann = await (await shopWith(store, { actions: { hold } })).customer('a');
    expect((await ann.get('/locked/hold')).status).toBe(200);
  });

  it.each(['load', 'save'])('names a %s that gives nothing', async (method) => {
    const { get, logs } = await shopWith({ ...plainStore(), [method]() {} });
    expect((await get('/do/add?item=a')).status).toBe(500);
    expect(logs.join()).toContain(`The ${method}() of session.store gave undefined`);
  });

  it.each([
    ['toSessionState', throwing],
    ['toSessionState', rejecting],
    ['fromSessionState', throwing],
    ['fromSessionState', rejecting],
  ])('gives a 500 and keeps the state if it is %s (%#)', async (hook, failing) => {
    const hooks: any = {};
    @SessionScope()
    class Basket {
      items: string[] = [];
      add(item: string) {
        this.items.push(item);
      }
      toSessionState() {
        return hooks.toSessionState?.() ?? this.items;
      }
      fromSessionState(items: string[]) {
        return hooks.fromSessionState?.() ?? void (this.items = items);
      }
    }
    const ann = await (await shopWith(plainStore(), { bean: Basket })).customer('a');
    hooks[hook] = failing;
    expect((await ann.get('/do/add?item=b')).status).toBe(500);
    hooks[hook] = undefined;
    expect(await ann.read('/do/items')).toEqual(['a']);
  });

  it.each(['destroy', 'set'])("logs a callback of the record store's %s, once", async (method) => {
    const shop = await openShop(adapter);
    await shop.customer('a');
    const [id] = shop.records.keys();
    if (method === 'set') await shop.recordStore.destroy(id);
    await shop.recordStore[method](id, ...(method === 'set' ? [{}] : []), throwing);
    await expect.poll(() => shop.logs).toEqual([expect.stringMatching(/A callback .*broken/)]);
  });
});
