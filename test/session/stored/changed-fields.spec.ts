import { Inject } from '@nestjs/common';
import { deserialize } from '@ungap/structured-clone';
import { SessionScope } from 'nestjs-spring-scopes';
import { describe, expect, it } from 'vitest';
import { hasRedis } from '../../support/redis.js';
import { openShop, type ShopSpec } from '../shop.js';
import { onEveryStore, useRedis } from '../stores.js';

@SessionScope()
class Basket {
  coupon?: string = 'WELCOME';
  count = 0;
  constructor(
    @Inject('limit') public limit?: number,
    @Inject('look') public look?: object,
  ) {}
}

const spec = {
  bean: Basket,
  providers: [
    { provide: 'limit', useValue: 5 },
    { provide: 'look', useValue: { theme: 'light' } },
  ],
  actions: {
    keys: ({ cart }: any) => Object.keys(cart),
    count: ({ cart }: any) => ++cart.count,
    delete: ({ cart, item }: any) => delete cart[item],
    set: ({ cart, item }: any) => (cart[item] = { theme: 'dark' }),
    get: ({ cart, item }: any) => cart[item],
  },
};

onEveryStore('a field that the constructor sets', ({ adapter, store }) => {
  const customer = async () =>
    (await openShop(adapter, { ...spec, session: { store: store() } })).customer();

  it.each(['coupon', 'limit', 'look'])(
    'stays deleted until it is set again (%s)',
    async (field) => {
      const ann = await customer();
      await ann.get(`/do/delete?item=${field}`);
      await ann.get('/do/count');
      expect(await ann.read('/do/keys')).toContain('count');
      expect(await ann.read('/do/keys')).not.toContain(field);
      await ann.get(`/do/set?item=${field}`);
      await ann.get('/do/count');
      expect(await ann.read(`/do/get?item=${field}`)).toEqual({ theme: 'dark' });
    },
  );
});

onEveryStore('the state of a bean', ({ adapter, store, stored }) => {
  const shopWith = (more: ShopSpec) => openShop(adapter, { ...more, session: { store: store() } });

  it('keeps a dictionary without a prototype so', async () => {
    @SessionScope()
    class Groups {
      plain = {};
      byName = Object.create(null);
      nested = new Map([['a', [{}, Object.create(null)]]]);
    }
    const bare = ({ cart }: any) =>
      [cart.plain, cart.byName, ...cart.nested.get('a')].map((each) => !('constructor' in each));
    const ann = await (await shopWith({ bean: Groups, actions: { bare } })).customer();
    await ann.get('/do/bare');
    expect(await ann.read('/do/bare')).toEqual([false, true, false, true]);
  });

  it('is not dropped in silence where the bean is frozen', async () => {
    @SessionScope()
    class Frozen {
      limits = { most: 5 };
      items: string[] = [];
      constructor() {
        Object.freeze(this);
      }
    }
    const add = ({ cart, item }: any) => (cart.items.push(item), cart.items);
    const shop = await shopWith({ bean: Frozen, actions: { add } });
    const ann = await shop.customer();
    expect([await ann.read('/do/items'), await ann.read('/do/add?item=a')]).toEqual([[], ['a']]);
    expect((await ann.get('/do/add?item=b')).status).toBe(stored ? 500 : 200);
    expect(shop.logs).toEqual(stored ? [expect.stringContaining('Frozen.items is read-only')] : []);
  });
});

describe.skipIf(!hasRedis)('the record of a deleted field', () => {
  const redis = useRedis();

  it('is of format 1, and lets a field that is added later have its default', async () => {
    const { store, keys } = redis.newStore();
    const shop = await openShop('express', { ...spec, session: { store } });
    const ann = await shop.customer();
    await ann.get('/do/delete?item=coupon');
    const record = await redis.admin().hgetall((await keys())[0]!);
    expect([record.format, deserialize(JSON.parse(record['state:Basket']!))]).toEqual([
      '1',
      { count: 0 },
    ]);

    @SessionScope({ name: 'Basket' })
    class Later {
      coupon = 'WELCOME';
      currency = 'EUR';
    }
    const { records } = shop;
    const later = await openShop('express', { ...spec, bean: Later, records, session: { store } });
    expect(await ann.copy(later).read('/do/keys')).toEqual(['currency', 'count']);
  });
});
