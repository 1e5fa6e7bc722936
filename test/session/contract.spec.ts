import { Controller, Get, Inject, Injectable, Logger, UseGuards } from '@nestjs/common';
import {
  endSessionBeans,
  InjectProvider,
  InjectRequest,
  type ObjectProvider,
  Preload,
  RequestScope,
  runInRequestScope,
  saveSessionBeans,
  scopedProvider,
  SessionScope,
} from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { failureOf, gate, times, turns } from '../support/signals.js';
import { call, middlewareModule, openShop, type ShopSpec } from './shop.js';
import { onEveryStore } from './stores.js';

onEveryStore('the session scope', ({ adapter, store, stored }) => {
  const shopWith = (spec: ShopSpec = {}) =>
    openShop(adapter, { ...spec, session: { store: store(), ...spec.session } });
  const byToken = {
    cookieless: true,
    session: { key: (request: any) => request.headers['x-token'] },
  };

  it('keeps a cart for each user, and initialises it once', async () => {
    const shop = await shopWith();
    const [ann, bob] = await Promise.all([shop.customer('a', 'b'), shop.customer('c')]);
    expect(await ann.read('/do/items')).toEqual(['a', 'b']);
    expect(await bob.read('/do/items')).toEqual(['c']);
    expect(shop.events).toEqual(['init', 'init']);
    expect(shop.logs).toEqual([]);
  });

  it('has exactly the acknowledged items after 50 parallel additions', async () => {
    const shop = await shopWith();
    const ann = await shop.customer('first');
    const answers = await Promise.all(times(50, (item) => ann.get(`/do/add?item=${item}`)));
    const acknowledged = answers.flatMap(({ status }, item) => (status === 200 ? `${item}` : []));
    expect((await ann.read('/do/items')).sort()).toEqual(['first', ...acknowledged].sort());
    expect(answers.filter(({ status }) => status === 409)).toHaveLength(
      stored ? 50 - acknowledged.length : 0,
    );
    expect(acknowledged.length).toBeGreaterThanOrEqual(stored ? 1 : 50);
  });

  it('brings a bean back as its class, with its values and its dependencies', async () => {
    @Injectable()
    class Prices {
      of = (item: string) => item.length;
    }
    @SessionScope()
    class Basket {
      @Inject(Prices) readonly byProperty!: Prices;
      readonly logger = new Logger('Basket');
      values: unknown;
      gone: unknown = 'default';
      constructor(private readonly prices: Prices) {}
      total() {
        return this.prices.of('abc') + this.byProperty.of('d');
      }
    }
    const values = () => ({
      date: new Date(5),
      map: new Map([[1n, new Set(['x', undefined])]]),
      numbers: [NaN, -Infinity, -0, 2n ** 70n],
      text: 'é\u0000\ud800',
      pattern: /a/g,
      missing: undefined,
    });
    let seen: unknown;
    const shop = await shopWith({
      bean: Basket,
      providers: [Prices],
      actions: {
        write: ({ cart }) => void Object.assign(cart, { values: values(), gone: undefined }),
        read: ({ cart, carts }) =>
          void (seen = [carts.getObject() instanceof Basket, cart.total(), cart.values, cart.gone]),
      },
    });
    const ann = await shop.customer();
    expect((await ann.get('/do/write')).status).toBe(200);
    await ann.get('/do/read');
    expect(seen).toStrictEqual([true, 4, values(), undefined]);
  });

  it('keeps what a bean read from the request that built it', async () => {
    @SessionScope()
    class Origin {
      readonly first: string;
      constructor(@InjectRequest() private readonly request: any) {
        this.first = request.headers['x-page'];
      }
      pages() {
        return [this.first, this.request.headers['x-page']];
      }
    }
    const shop = await shopWith({ bean: Origin, actions: { pages: ({ cart }) => cart.pages() } });
    const ann = await shop.customer();
    await ann.get('/do/pages', { 'x-page': 'one' });
    expect(await ann.read('/do/pages', { 'x-page': 'two' })).toEqual(['one', 'two']);
  });

  it("keeps a factory's object under any token", async () => {
    const bean = scopedProvider({
      provide: 'visits',
      scope: 'session',
      useFactory: () => ({ count: 0 }),
    });
    const shop = await shopWith({ bean, actions: { count: ({ cart }) => [++cart.count] } });
    const ann = await shop.customer();
    expect([await ann.read('/do/count'), await ann.read('/do/count')]).toEqual([[1], [2]]);
  });

  it('starts no session for a request that uses no bean', async () => {
    const shop = await shopWith();
    for (const path of ['/do/nothing', '/lobby/nothing', '/locked/nothing'])
      expect((await shop.get(path)).headers['set-cookie']).toBeUndefined();
    expect([shop.records.size, shop.events]).toEqual([0, []]);
  });

  it.each(['/do/logout', '/lobby/logout', '/do/regenerate', '/lobby/regenerate'])(
    'ends the beans on %s, and disposes them once with their last state',
    async (path) => {
      const shop = await shopWith();
      const ann = await shop.customer('a', 'b');
      const before = ann.copy();
      expect((await ann.get(path)).status).toBe(200);
      await expect.poll(shop.disposals).toEqual(['destroy a,b']);
      expect([await ann.read('/do/items'), await before.read('/do/items')]).toEqual([[], []]);
      expect([shop.disposals(), shop.logs]).toEqual([['destroy a,b'], []]);
    },
  );

  it('gives a new bean to the request that has regenerated its session', async () => {
    const shop = await shopWith({
      actions: {
        async renew({ cart, request }) {
          cart.items.at(0);
          await call(request.session, 'regenerate');
          return cart.add('new');
        },
      },
    });
    const ann = await shop.customer('old');
    expect([await ann.read('/do/renew'), await ann.read('/do/items')]).toEqual([['new'], ['new']]);
    await expect.poll(shop.disposals).toEqual(['destroy old']);
  });

  it('ends the beans of a session that is evicted from the record store', async () => {
    const shop = await shopWith();
    const ann = await shop.customer('a');
    await call(shop.recordStore, 'destroy', [...shop.records.keys()][0]);
    await expect.poll(shop.disposals).toEqual(['destroy a']);
    expect(await ann.read('/do/items')).toEqual([]);
  });

  it("disposes a bean with its own session's beans, when another user ends that session", async () => {
    const disposed: string[] = [];
    @SessionScope()
    class Owner {
      name = '';
    }
    @SessionScope()
    class Draft {
      constructor(private readonly owner: Owner) {
        disposed.push(`built for ${owner.name}`);
      }
      sign(name: string) {
        this.owner.name = name;
      }
      onScopeDestroy() {
        disposed.push(`disposed for ${this.owner.name}`);
      }
    }
    const shop = await shopWith({
      bean: Draft,
      providers: [Owner],
      actions: {
        add: ({ cart, item }) => cart.sign(item),
        evict: () => call(shop.recordStore, 'destroy', [...shop.records.keys()][0]),
      },
    });
    await shop.customer('ann');
    const admin = await shop.customer('admin');
    disposed.length = 0;
    await admin.get('/do/evict');
    await expect
      .poll(() => disposed)
      .toEqual([...(stored ? ['built for ann'] : []), 'disposed for ann']);
    expect(shop.logs).toEqual([]);
  });

  it("keeps another user's beans out of the request that ends their session", async () => {
    @SessionScope()
    class Owner {
      name = '';
    }
    @RequestScope()
    class Author {
      readonly name: string;
      constructor(owner: Owner) {
        this.name = owner.name;
      }
    }
    @SessionScope()
    class Draft {
      readonly by: string;
      constructor(author: Author) {
        this.by = author.name;
      }
      onScopeDestroy() {}
    }
    const shop = await shopWith({
      bean: Owner,
      providers: [Author, Draft],
      actions: {
        add: ({ cart, item }) => ((cart.name = item), shop.app.get(Draft).by),
        async evict() {
          await call(shop.recordStore, 'destroy', [...shop.records.keys()][0]);
          return [shop.app.get(Author).name];
        },
      },
    });
    await shop.customer('ann');
    const admin = await shop.customer('admin');
    expect(await admin.read('/do/evict')).toEqual(['admin']);
    expect(shop.logs).toEqual([]);
  });

  it.each([true, false])('logs out with no await (a bean changed: %s)', async (changes) => {
    const shop = await shopWith({
      actions: {
        bye({ cart, request }) {
          if (changes) cart.add('b');
          request.session.destroy(() => {});
          return 'bye';
        },
      },
    });
    const ann = await shop.customer('a');
    expect((await ann.copy().get('/do/bye')).status).toBe(200);
    await expect.poll(shop.disposals).toHaveLength(1);
    expect(await ann.read('/do/items')).toEqual([]);
    expect(shop.logs).toEqual([]);
  });

  it.each([
    ['writes a bean', '/do/write', stored ? 409 : 200],
    ['only reads one', '/do/read', 200],
    ['uses only the session record', '/lobby/note', 200],
  ])('is not brought back after logout by a slow request that %s', async (_, path, status) => {
    const slow = gate();
    const shop = await shopWith({
      actions: {
        write: async ({ cart }) => (await slow.pass(), cart.add('late')),
        read: async ({ cart, request }) => (await slow.pass(), (request.session.seen = cart.items)),
        note: async ({ request }) => (await slow.pass(), (request.session.seen = 'late')),
      },
    });
    const ann = await shop.customer('a');
    const late = ann.copy().get(path);
    await slow.reached;
    await ann.copy().get('/do/logout');
    slow.open();
    expect((await late).status).toBe(status);
    expect(shop.records.size).toBe(0);
    expect(await ann.read('/do/items')).toEqual([]);
    await expect.poll(shop.disposals).toHaveLength(1);
  });

  it('forgets the beans of an idle session', async () => {
    const shop = await shopWith({ session: { ttl: 50 } });
    const ann = await shop.customer('a');
    await expect.poll(() => ann.read('/do/items'), { interval: 120 }).toEqual([]);
    expect(shop.disposals().slice(0, 1)).toEqual(stored ? [] : ['destroy a']);
  });

  it('disposes one bean on remove(), and builds the next anew', async () => {
    const shop = await shopWith({
      actions: { restart: async ({ cart, carts }) => (await carts.remove(), cart.add('b')) },
    });
    const ann = await shop.customer('a');
    expect([await ann.read('/do/restart'), await ann.read('/do/items')]).toEqual([['b'], ['b']]);
    await ann.get('/do/remove');
    expect(await ann.read('/do/items')).toEqual([]);
    await expect.poll(shop.disposals).toEqual(['destroy a', 'destroy b']);
  });

  it('starts an eager bean with the session, once, and has it ready on every request', async () => {
    let started = 0;
    @SessionScope({ eager: true })
    class Welcome {
      serial = 0;
      async onScopeInit() {
        await turns(1);
        this.serial = ++started;
      }
    }
    const shop = await shopWith({
      bean: Welcome,
      actions: { serial: ({ cart }) => [cart.serial] },
    });
    const ann = await shop.customer();
    await ann.get('/lobby/nothing');
    expect(started).toBe(0);
    await ann.get('/do/nothing');
    expect(started).toBe(1);
    expect([await ann.read('/do/serial'), started]).toEqual([[1], 1]);
  });

  it('has an eager bean ready for each of two parts of a request that load the session at once', async () => {
    @SessionScope({ eager: true })
    class Welcome {
      text = '';
      async onScopeInit() {
        await turns(3);
        this.text = 'hello';
      }
    }
    @SessionScope()
    class Other {}
    const shop = await shopWith({ ...byToken, bean: Welcome, providers: [Other, holderOf(Other)] });
    const part = async () => (
      await shop.app.get('holder').provider.resolve(),
      shop.app.get(Welcome).text
    );
    const request = { headers: { 'x-token': 'ann' } };
    expect(await runInRequestScope(() => Promise.all([part(), part()]), { request })).toEqual([
      'hello',
      'hello',
    ]);
  });

  it('asks a guard to await resolve(), and then gives it the bean of the handler', async () => {
    let early: Error | undefined;
    let carts: ObjectProvider<any>;
    const guard = {
      async canActivate() {
        early = await failureOf(() => carts.getObject());
        return (await carts.resolve()).add('guard');
      },
    };
    const shop = await shopWith({ decorators: [UseGuards(guard)] });
    carts = shop.carts();
    expect((await shop.get('/do/add?item=handler')).body).toEqual(['guard', 'handler']);
    expect(early).toMatchObject({
      name: 'BeanNotReadyError',
      message: expect.stringMatching(/Cart.*\n.*resolve\(\)/),
    });
  });

  it('saves what middleware changed, even if no route is found', async () => {
    const shop = await shopWith({
      imports: [middlewareModule(async () => (await shop.carts().resolve()).add('seen'))],
    });
    const ann = await shop.customer();
    await ann.get('/lobby/nothing');
    expect((await ann.get('/nowhere')).status).toBe(404);
    expect(await ann.read('/do/items')).toEqual(['seen', 'seen', 'seen']);
  });

  it('loads the session for a controller that only preloads a bean', async () => {
    @SessionScope()
    class Notes {
      count = 0;
    }
    @Controller()
    class Distant {
      @Get('bare') bare() {
        return [++shop.app.get(Notes).count];
      }
      @Preload(Notes) @Get('preloaded') preloaded() {
        return this.bare();
      }
    }
    const shop: any = await shopWith({ bean: Notes, controllers: [Distant] });
    const ann = await shop.customer();
    expect([await ann.read('/preloaded'), await ann.read('/preloaded')]).toEqual([[1], [2]]);
    expect((await ann.get('/bare')).status).toBe(500);
    expect(shop.logs.join()).toContain('@Preload(Notes)');
  });

  it('serves an app with tokens through session.key, until endSessionBeans()', async () => {
    const shop = await shopWith({ ...byToken, actions: { end: endSessionBeans } });
    const as = async (token: string, path: string) =>
      (await shop.get(path, { 'x-token': token })).body;
    await as('ann', '/do/add?item=a');
    await as('bob', '/do/add?item=b');
    await as('ann', '/lobby/end');
    await expect.poll(shop.disposals).toEqual(['destroy a']);
    expect([await as('ann', '/do/add?item=c'), await as('bob', '/do/items')]).toEqual([
      ['c'],
      ['b'],
    ]);
  });

  it('takes the key from the user that a guard has set', async () => {
    const guard = {
      canActivate(host: any) {
        const request = host.switchToHttp().getRequest();
        return (request.user = { id: request.headers['x-user'] });
      },
    };
    const shop = await shopWith({
      cookieless: true,
      session: { key: (request: any) => request.user?.id },
      decorators: [UseGuards(guard as any)],
    });
    await shop.get('/do/add?item=a', { 'x-user': 'ann' });
    expect((await shop.get('/do/items', { 'x-user': 'ann' })).body).toEqual(['a']);
  });

  it.each([undefined, '', 7, {}])('is not active when the key is %j', async (key) => {
    const shop = await shopWith({
      cookieless: true,
      session: { key: () => key },
      actions: { maybe: ({ carts }) => [carts.getIfAvailable() ?? 'none'] },
    });
    expect((await shop.get('/do/maybe')).body).toEqual(['none']);
    expect((await shop.get('/do/items')).status).toBe(500);
    expect(shop.logs.join()).toContain('session.key gave no non-empty string');
  });

  it('keeps the session, and gives new beans, after endSessionBeans()', async () => {
    const shop = await shopWith({
      actions: {
        restart: async ({ cart }) => (cart.items.at(0), await endSessionBeans(), cart.add('b')),
      },
    });
    const ann = await shop.customer('a');
    const { cookie } = ann;
    expect([await ann.read('/do/restart'), await ann.read('/do/items')]).toEqual([['b'], ['b']]);
    expect(ann.cookie).toBe(cookie);
    await expect.poll(shop.disposals).toEqual(['destroy a']);
  });

  it('saves what a job changes in a session', async () => {
    const shop = await shopWith(byToken);
    const headers = { 'x-token': 'ann' };
    await runInRequestScope(async () => (await shop.carts().resolve()).add('job'), {
      request: { headers },
    });
    expect((await shop.get('/do/items', headers)).body).toEqual(['job']);
  });

  it('keeps a change after the response, given saveSessionBeans()', async () => {
    const saved = gate();
    const shop = await shopWith({
      actions: {
        async later({ cart, response }) {
          await new Promise(
            (resolve) => (response.raw ?? response).on('finish', resolve) && response.send('ok'),
          );
          cart.add('late');
          await saveSessionBeans();
          void saved.pass();
        },
      },
    });
    const ann = await shop.customer('a');
    await ann.get('/res/later');
    await saved.reached;
    expect(await ann.read('/do/items')).toEqual(['a', 'late']);
    await shop.close();
    expect(shop.logs).toEqual([]);
  });
});

function holderOf(token: any) {
  class Holder {
    constructor(@InjectProvider(token) readonly provider: ObjectProvider<unknown>) {}
  }
  return { provide: 'holder', useClass: Holder };
}
