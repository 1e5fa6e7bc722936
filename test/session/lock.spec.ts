import { Controller, Get, Inject, UseGuards } from '@nestjs/common';
import {
  RequestContextHolder,
  runInBackground,
  SessionLock,
  SessionScope,
} from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { gate, times, turns } from '../support/signals.js';
import { middlewareModule, openShop, type ShopSpec } from './shop.js';
import { onEveryStore } from './stores.js';

/** Loses an update, in memory too, unless it runs alone. */
async function addSlowly(cart: any, item: unknown) {
  const items = [...cart.items];
  await turns(2);
  cart.items = [...items, item];
}

onEveryStore('@SessionLock()', ({ adapter, store }) => {
  async function shopWith(spec: ShopSpec = {}) {
    const held = gate();
    const shop = await openShop(adapter, {
      ...spec,
      session: { store: store(), ...spec.session },
      actions: {
        add: ({ cart, item }) => addSlowly(cart, item),
        hold: () => held.pass(),
        ...spec.actions,
      },
    });
    return { ...shop, held };
  }

  async function expectAllToSucceed(browser: any, path: string, count: number) {
    const answers = await Promise.all(times(count, () => browser.get(path)));
    expect(answers.map(({ status }) => status)).toEqual(times(count, () => 200));
  }

  it('lets all of 50 parallel additions succeed', async () => {
    const ann = await (await shopWith()).customer('a');
    await expectAllToSucceed(ann, '/locked/add?item=b', 50);
    expect(await ann.read('/do/items')).toHaveLength(51);
  });

  it('covers every handler of a controller', async () => {
    @SessionScope()
    class Cart {
      items = [];
    }
    @SessionLock()
    @Controller()
    class Till {
      constructor(@Inject(Cart) private readonly cart: Cart) {}
      @Get('till') add() {
        return addSlowly(this.cart, 'b');
      }
    }
    const ann = await (await shopWith({ bean: Cart, controllers: [Till] })).customer('a');
    await expectAllToSucceed(ann, '/till', 10);
    expect(await ann.read('/do/items')).toHaveLength(11);
  });

  it.each(['a guard', 'middleware'])('is taken by resolve() in %s', async (place) => {
    const work = async () => (await addSlowly(await shop.carts().resolve(), 'early'), true);
    const shop: any = await shopWith(
      place === 'a guard'
        ? { decorators: [UseGuards({ canActivate: work })] }
        : { imports: [middlewareModule(work)] },
    );
    const ann = await shop.customer('a');
    await expectAllToSucceed(ann, '/locked/add?item=b', 10);
    expect(await ann.read('/do/items')).toHaveLength(2 + 20 + 1);
  });

  it('holds up neither other sessions nor routes without it', async () => {
    const shop = await shopWith();
    const [ann, bob] = [await shop.customer('a'), await shop.customer('b')];
    const holder = ann.get('/locked/hold');
    await shop.held.reached;
    expect([await bob.read('/locked/items'), await ann.read('/do/items')]).toEqual([['b'], ['a']]);
    shop.held.open();
    await holder;
  });

  it('answers 409 after lockTimeout, and works again once the holder is done', async () => {
    const shop = await shopWith({ session: { lockTimeout: 50 } });
    const ann = await shop.customer('a');
    const holder = ann.get('/locked/hold');
    await shop.held.reached;
    expect(await ann.read('/locked/add?item=b')).toMatchObject({
      statusCode: 409,
      message: expect.stringContaining('busy'),
    });
    shop.held.open();
    await holder;
    await expect.poll(() => ann.read('/locked/items')).toEqual(['a']);
  });

  it('is released after an error, and does not wait for background work', async () => {
    const background = gate();
    const shop = await shopWith({
      actions: {
        fail() {
          void runInBackground(() => background.pass());
          throw new Error('failed');
        },
      },
    });
    const ann = await shop.customer('a');
    expect((await ann.get('/locked/fail')).status).toBe(500);
    expect(await ann.read('/locked/items')).toEqual(['a']);
    background.open();
  });

  it('is kept until the handler of a client that left has settled', async () => {
    const [slow, left] = [gate(), gate()];
    const shop = await shopWith({
      actions: {
        async slow({ cart }) {
          RequestContextHolder.current().signal.addEventListener('abort', () => void left.pass());
          await slow.pass();
          cart.add('abandoned');
        },
      },
    });
    const ann = await shop.customer('a');
    const { leave } = shop.start('/locked/slow', { cookie: ann.cookie });
    await slow.reached;
    leave();
    await left.reached;
    const next = ann.read('/locked/items');
    await ann.get('/do/items');
    slow.open();
    expect(await next).toEqual(['a', 'abandoned']);
  });
});
