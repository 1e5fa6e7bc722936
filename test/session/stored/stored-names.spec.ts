import { Module } from '@nestjs/common';
import { scopedProvider, SessionScope } from 'nestjs-spring-scopes';
import { describe, expect, it } from 'vitest';
import { boot, onBothAdapters } from '../../support/app.js';
import { openShop } from '../shop.js';
import { plainStore } from './plain-store.js';

const named = (name: string, type: any = class {}) =>
  Object.defineProperty(type, 'name', { value: name });

function beanCalled(className: string, name?: string) {
  const type = named(
    className,
    class {
      items: string[] = [];
      add(item: string) {
        this.items.push(item);
      }
    },
  );
  return SessionScope({ name })(type) ?? type;
}

const options = { session: { store: plainStore() as never } };
const logsOf = async (providers: any[], more: object = { options }) =>
  (await boot('express', { providers, ...more })).logs;

describe('the name that a bean is stored under', () => {
  it.each(['e', 'Ze', 't5e', '', '_Cart', 'Cart$1', 'cart_Cart', 'Cart2'])(
    'draws a warning if it is the class name %j, with a store only',
    async (name) => {
      const providers = [beanCalled(name), named('Cart')];
      expect(await logsOf(providers)).toEqual([expect.stringContaining(`stored as "${name}"`)]);
      expect(await logsOf(providers, {})).toEqual([]);
    },
  );

  it('draws none if it was chosen, or reads as written', async () => {
    const byText = scopedProvider({ provide: 'a', scope: 'session', useFactory: () => ({}) });
    const written = ['Bag', 'SSO', 'OAuth2'].map((name) => beanCalled(name));
    expect(await logsOf([beanCalled('e', 'e'), byText, ...written])).toEqual([]);
  });

  it('may clash through a minifier in memory, and not in a store', async () => {
    @Module({ providers: [beanCalled('e')] })
    class Wishes {}
    const providers = [beanCalled('e')];
    expect(await logsOf(providers, { imports: [Wishes] })).toEqual([]);
    await expect(logsOf(providers, { imports: [Wishes], options })).rejects.toThrow('minified');
  });
});

onBothAdapters('state that no bean claims', (adapter) => {
  it('is reported once, and is there when the bean gets its name back', async () => {
    const records = new Map();
    const session = { store: plainStore() as never };
    const release = (bean: unknown) => openShop(adapter, { bean, records, session });
    const ann = await (await release(beanCalled('Cart'))).customer('a');
    const renamed = await release(beanCalled('Basket'));
    await ann.copy(renamed).get('/do/items');
    await ann.copy(renamed).get('/do/items');
    expect(renamed.logs).toEqual([expect.stringContaining('@SessionScope({ name: "Cart" })')]);
    const mended = await release(beanCalled('Basket', 'Cart'));
    expect(await ann.copy(mended).read('/do/items')).toEqual(['a']);
  });
});

describe('the state hooks and fields of a stored bean', () => {
  it('draw a warning if a hook is async', async () => {
    @SessionScope()
    class Wallet {
      toSessionState() {}
      async fromSessionState() {}
    }
    expect(await logsOf([Wallet])).toEqual([
      expect.stringContaining('Wallet.fromSessionState() is async'),
    ]);
  });

  it('draw a warning if a base class has #private fields', async () => {
    class Counter {
      #count = 0;
      next() {
        return ++this.#count;
      }
    }
    @SessionScope()
    class Clicks extends Counter {}
    expect(await logsOf([Clicks])).toEqual([expect.stringContaining('Clicks has #private')]);
  });
});
