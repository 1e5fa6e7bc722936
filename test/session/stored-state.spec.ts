import { readFileSync } from 'node:fs';
import { createHash } from 'node:crypto';
import { Inject } from '@nestjs/common';
import { endSessionBeans, scopedProvider, SessionScope } from 'nestjs-spring-scopes';
import { describe, expect, it } from 'vitest';
import { onBothAdapters } from '../support/app.js';
import { hasRedis } from '../support/redis.js';
import { barrier, gate, turns } from '../support/signals.js';
import { openShop, type ShopSpec } from './shop.js';
import { useRedis } from './stores.js';

const redis = useRedis();

describe.skipIf(!hasRedis)('with a store', () => {
  onBothAdapters('the state of session beans', (adapter) => {
    async function shopWith(spec: ShopSpec = {}, made = redis.newStore()) {
      const shop = await openShop(adapter, {
        ...spec,
        session: { store: made.store, ...spec.session },
      });
      const key = async () => (await made.keys())[0]!;
      const record = async () => redis.admin().hgetall(await key());
      /** The same sessions, served by a new release of the application. */
      const upgrade = (next: ShopSpec) =>
        openShop(adapter, {
          records: shop.records,
          ...next,
          session: { store: made.store, ...next.session },
        });
      return { ...shop, ...made, key, record, upgrade };
    }

    it.each([
      ['no trip for a controller that holds no session bean', '/lobby/nothing', 0],
      ['one trip for a read', '/do/items', 1],
      ['one trip for a change that is undone', '/do/undone', 1],
      ['two trips for a write', '/do/add?item=b', 2],
      ['four trips for a locked write', '/locked/add?item=b', 4],
    ])('makes %s', async (_, path, trips) => {
      const shop = await shopWith({ actions: { undone: ({ cart }) => cart.add('b').pop() } });
      const ann = await shop.customer('a');
      const before = await shop.record();
      shop.trips.length = 0;
      await ann.get(path);
      await shop.close();
      expect(shop.trips).toHaveLength(trips);
      expect((await shop.record())['version:Cart'] === before['version:Cart']).toBe(trips < 2);
    });

    describe('two beans', () => {
      @SessionScope()
      class Theme {
        name = 'light';
      }
      @SessionScope()
      class Basket {
        items: string[] = [];
        constructor(@Inject(Theme) readonly theme: Theme) {}
      }
      async function racing(slowly: (basket: Basket) => unknown) {
        const slow = gate();
        const shop = await shopWith({
          bean: Basket,
          providers: [Theme],
          actions: {
            both: ({ cart }) => [cart.theme.name, ...cart.items],
            theme: ({ cart, item }) => (cart.theme.name = item),
            slow: async ({ cart }) => (slowly(cart), slow.pass()),
          },
        });
        const ann = await shop.customer();
        await ann.get('/do/both');
        const late = ann.get('/do/slow');
        await slow.reached;
        await ann.get('/do/theme?item=dark');
        slow.open();
        return [(await late).status, await ann.read('/do/both')];
      }

      it('does not rewrite the one that was only read', async () => {
        expect(await racing((basket) => basket.items.push(basket.theme.name))).toEqual([
          200,
          ['dark', 'light'],
        ]);
      });

      it('saves neither if one has lost a race', async () => {
        expect(await racing((basket) => basket.items.push((basket.theme.name = 'blue')))).toEqual([
          409,
          ['dark'],
        ]);
      });
    });

    it.each([
      ['read', 'read', [200, 200], []],
      ['read', 'add', [200, 200], ['x']],
      ['add', 'read', [200, 200], ['x']],
      ['add', 'add', [200, 409], ['x']],
    ])('settles a first %s and a first %s that overlap', async (one, other, statuses, items) => {
      const [meet, second] = [barrier(2), gate()];
      const shop = await shopWith({
        cookieless: true,
        session: { key: () => 'ann' },
        actions: {
          async first({ cart, item, request }) {
            const seen = item === 'add' ? cart.add('x') : cart.items;
            await meet();
            if ('wait' in request.query) await second.pass();
            return seen;
          },
        },
      });
      const later = shop.get(`/do/first?item=${other}&wait`);
      const earlier = await shop.get(`/do/first?item=${one}`);
      second.open();
      expect([earlier.status, (await later).status]).toEqual(statuses);
      expect((await shop.get('/do/items')).body).toEqual(items);
    });

    it('runs no disposer at the end of a request or at shutdown', async () => {
      const shop = await shopWith();
      await shop.customer('a', 'b');
      await shop.close();
      expect(shop.events).toEqual(['init']);
    });

    it('disposes a new bean whose first save has failed', async () => {
      const shop = await shopWith({ session: { maxStateSize: 1 } });
      expect((await shop.get('/do/add?item=a')).status).toBe(500);
      await expect.poll(shop.disposals).toEqual(['destroy a']);
    });

    it('does not let a slow request write back what endSessionBeans() has ended', async () => {
      const slow = gate();
      const shop = await shopWith({
        cookieless: true,
        session: { key: () => 'ann' },
        actions: { end: endSessionBeans, slow: ({ cart }) => slow.pass(cart.add('late')) },
      });
      await shop.get('/do/add?item=a');
      const late = shop.get('/do/slow');
      await slow.reached;
      await shop.get('/lobby/end');
      slow.open();
      expect([(await late).status, await shop.keys()]).toEqual([409, []]);
    });

    it('answers 409 when another process keeps the lock past lockTimeout', async () => {
      const held = gate();
      const shop = await shopWith({ actions: { hold: () => held.pass() } });
      const ann = await shop.customer('a');
      const elsewhere = ann.copy(await shop.upgrade({ session: { lockTimeout: 50 } }));
      const holder = ann.get('/locked/hold');
      await held.reached;
      expect((await elsewhere.get('/locked/items')).status).toBe(409);
      held.open();
      await holder;
    });

    class Money {
      cents = 5;
    }
    const nested = (depth: number): unknown => (depth === 0 ? 1 : [nested(depth - 1)]);

    it.each([
      [{ price: new Money() }, 'Cart.items[1].price is an instance of Money'],
      [new Map([['k', () => 1]]), 'Cart.items[1][0][1] is a function'],
      [{ 'a b': Symbol() }, 'Cart.items[1]["a b"] is a symbol'],
      [Buffer.from('x'), 'Cart.items[1] is an instance of Buffer'],
      [new Proxy({}, {}), 'Cart.items[1] is a proxy'],
      [nested(70), 'nested more than 64 levels deep'],
      ['x'.repeat(256 * 1024), 'and the limit is 262144'],
    ])('refuses state that it cannot store (%#)', async (value, message) => {
      const shop = await shopWith({ actions: { spoil: ({ cart }) => void cart.add(value) } });
      const ann = await shop.customer('a');
      expect((await ann.get('/do/spoil')).status).toBe(500);
      expect(shop.logs).toEqual([expect.stringContaining(message)]);
      expect(await ann.read('/do/items')).toEqual(['a']);
    });

    it('refuses a bean that is itself a collection', async () => {
      const bean = scopedProvider({
        provide: 'tags',
        scope: 'session',
        useFactory: () => new Set(),
      });
      const shop = await shopWith({ bean });
      expect((await shop.get('/do/add?item=a')).status).toBe(500);
      expect(shop.logs.join()).toContain('is itself a collection');
    });

    it('still reads state that is past a lowered maxStateSize', async () => {
      const shop = await shopWith();
      const ann = await shop.customer('x'.repeat(200));
      const later = ann.copy(await shop.upgrade({ session: { maxStateSize: 100 } }));
      expect([
        (await later.get('/do/items')).status,
        (await later.get('/do/add?item=b')).status,
      ]).toEqual([200, 500]);
    });

    it('stores #private fields and nested classes through the two hooks', async () => {
      @SessionScope()
      class Wallet {
        #money = new Money();
        add() {
          return [(this.#money.cents += 5), this.#money instanceof Money];
        }
        toSessionState() {
          return this.#money.cents;
        }
        fromSessionState(cents: number) {
          this.#money.cents = cents;
        }
      }
      const shop = await shopWith({ bean: Wallet });
      const ann = await shop.customer('a');
      expect([await ann.read('/do/add'), shop.logs]).toEqual([[15, true], []]);
    });

    it('gives a field added later its default, in a renamed class with the old name', async () => {
      @SessionScope({ name: 'Cart' })
      class Basket {
        items = [];
        currency = 'EUR';
      }
      const shop = await shopWith();
      const ann = await shop.customer('a');
      const next = await shop.upgrade({
        bean: Basket,
        actions: { all: ({ cart }) => ({ ...cart }) },
      });
      expect(await ann.copy(next).read('/do/all')).toEqual({ items: ['a'], currency: 'EUR' });
    });

    it.each([
      [
        'text that is not JSON',
        ['hset', 'state:Cart', '{'],
        'state of Cart in this session is corrupt',
      ],
      [
        'an unknown type',
        ['hset', 'state:Cart', '[["Array",9]]'],
        'state of Cart in this session is corrupt',
      ],
      ['no fields', ['hset', 'state:Cart', '[[0,1]]'], 'state of Cart in this session is corrupt'],
      ['no version', ['hdel', 'version:Cart'], 'state of Cart in this session is corrupt'],
      ['no state', ['hdel', 'state:Cart'], 'state of Cart in this session is corrupt'],
      ['no format', ['hdel', 'format'], 'is corrupt'],
      ['another Redis type', ['set', 'text'], 'is corrupt'],
      [
        'a newer format',
        ['hset', 'format', '2'],
        'has format 2, and this release reads up to format 1',
      ],
    ])('reports a record with %s, and leaves it alone', async (_, [command, ...args], message) => {
      const shop = await shopWith();
      const ann = await shop.customer('a');
      const key = await shop.key();
      await redis.admin().call(command!, key, ...args);
      const spoiled = await redis.admin().dumpBuffer(key);
      expect((await ann.get('/do/add?item=b')).status).toBe(500);
      expect(shop.logs).toEqual([expect.stringContaining(message)]);
      expect((await ann.get('/do/nothing')).status).toBe(200);
      expect(await redis.admin().dumpBuffer(key)).toEqual(spoiled);
      expect((await ann.get('/do/logout')).status).toBe(200);
      expect([await ann.read('/do/items'), shop.disposals()]).toEqual([[], []]);
    });

    it('does not overwrite a record that got a newer format during the request', async () => {
      const shop: any = await shopWith({
        actions: {
          overtaken: async ({ cart }) => (
            cart.add('b'),
            redis.admin().hset(await shop.key(), 'format', '2')
          ),
        },
      });
      const ann = await shop.customer('a');
      const before = await shop.record();
      expect((await ann.get('/do/overtaken')).status).toBe(500);
      expect(await shop.record()).toEqual({ ...before, format: '2' });
    });

    it.each(['remove', 'end', 'logout'])(
      'discards the corrupt state of an async bean on %s',
      async (way) => {
        const bean = scopedProvider({
          provide: 'cart',
          name: 'Cart',
          scope: 'session',
          eager: true,
          useFactory: async () => (await turns(1), { items: [] }),
        });
        const shop = await shopWith({ bean, actions: { end: endSessionBeans } });
        const ann = await shop.customer();
        await ann.get('/do/items');
        await redis.admin().hset(await shop.key(), 'state:Cart', '{');
        expect((await ann.get('/do/items')).status).toBe(500);
        expect(shop.logs.join()).toContain('is corrupt');
        expect([(await ann.get(`/do/${way}`)).status, await ann.read('/do/items')]).toEqual([
          200,
          [],
        ]);
      },
    );

    it('opens the stored record of format 1, and adds to it', async () => {
      const fixture = JSON.parse(
        readFileSync(new URL('../fixtures/session-format-1.json', import.meta.url), 'utf8'),
      );
      @SessionScope()
      class Cart {
        items: string[] = [];
      }
      let seen: any;
      const shop = await shopWith({
        bean: Cart,
        cookieless: true,
        session: { key: () => fixture.sessionId },
        actions: {
          look: ({ cart }) => void (seen = { ...cart }),
          add: ({ cart }) => [cart.items.push('jam')],
        },
      });
      await redis.admin().hset(fixture.key.replace('scopes:', shop.prefix), fixture.fields);
      expect((await shop.get('/do/add')).body).toEqual([2]);
      await shop.get('/do/look');
      expect(seen).toStrictEqual({
        items: ['tea', 'jam'],
        since: new Date('2026-01-02T03:04:05.006Z'),
        prices: new Map([['tea', 250n]]),
        tags: new Set(['gift']),
        coupon: undefined,
        others: [null, true, 1.5, -0, Infinity, /^a/i],
      });
    });

    it("gives every key a TTL, and names it by a hash of the session's id", async () => {
      const held = gate();
      const shop = await shopWith({
        session: { ttl: 600_000, lockTtl: 60_000 },
        actions: { hold: () => held.pass() },
      });
      const ann = await shop.customer('a');
      const [id] = shop.records.keys();
      const key = `${shop.prefix}{${createHash('sha256').update(id!, 'utf16le').digest('base64url')}}`;
      const minutesOf = async (name: string) =>
        Math.ceil((await redis.admin().pttl(name)) / 60_000);
      expect(await minutesOf(key)).toBe(10);

      await redis.admin().pexpire(key, 60_000);
      const holder = ann.get('/locked/hold');
      await held.reached;
      expect(await shop.keys()).toEqual([key, `${key}:lock`]);
      expect([await minutesOf(key), await minutesOf(`${key}:lock`)]).toEqual([10, 1]);
      held.open();
      await holder;

      await ann.get('/do/logout');
      await expect.poll(shop.keys).toEqual([key]);
      expect([await shop.record(), await minutesOf(key)]).toEqual([
        { format: '1', ended: '1' },
        30,
      ]);
    });
  });
});
