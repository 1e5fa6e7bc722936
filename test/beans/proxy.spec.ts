import { BullModule } from '@nestjs/bullmq';
import { Controller, Get, Injectable, SetMetadata } from '@nestjs/common';
import { CqrsModule } from '@nestjs/cqrs';
import { EventEmitterModule } from '@nestjs/event-emitter';
import { ScheduleModule } from '@nestjs/schedule';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { inspect } from 'node:util';
import {
  RefreshScope,
  RequestScope,
  runInRequestScope,
  scopedProvider,
  ScopeNotActiveError,
  SessionScope,
} from 'nestjs-spring-scopes';
import { describe, expect, it } from 'vitest';
import { boot, compile, onBothAdapters } from '../support/app.js';
import { failureOf } from '../support/signals.js';

@RequestScope()
class Basket {
  #total = 0;
  items: string[] = ['tea'];
  note?: string = 'fragile';
  onChange = () => this.#total;

  get total() {
    return this.#total;
  }
  set total(value: number) {
    this.#total = value;
  }
  @SetMetadata('role', 'admin') add(price: number) {
    return (this.#total += price);
  }
  *[Symbol.iterator]() {
    yield* this.items;
  }
}

async function proxyOf(provider: any, options = {}): Promise<any> {
  const { module } = await compile({ options, providers: [provider] });
  await module.init();
  return module.get(provider.provide);
}

const madeBy = (useFactory: () => object, provide: any = 'MADE') =>
  proxyOf(scopedProvider({ provide, scope: 'request', useFactory }));

describe('the proxy, inside its scope', () => {
  const operations: Record<string, (basket: any) => unknown> = {
    'private fields': (basket) => [basket.add(2), basket.add(3), basket.onChange()],
    'getters and setters': (basket) => [(basket.total = 7), basket.total],
    spread: (basket) => Object.keys({ ...basket }),
    JSON: (basket) => JSON.stringify(basket),
    delete: (basket) => [delete basket.note, 'note' in basket, Object.hasOwn(basket, 'items')],
    iteration: (basket) => [...basket],
    'for…in': (basket) => {
      const keys = [];
      for (const key in basket) keys.push(key);
      return keys;
    },
    defineProperty: (basket) =>
      Object.getOwnPropertyDescriptor(
        Object.defineProperty(basket, 'x', { value: 1, configurable: true }),
        'x',
      ),
    'a missing key': (basket) => basket.nothing,
    'a stored function': (basket) => (basket.callback = Math.max) === basket.callback,
    'a patched method': (basket) => {
      const original = basket.add;
      basket.add = (price: number) => original.call(basket, price * 2);
      return basket.add(2);
    },
    'a method on another object': (basket) => [basket.add.call(new Basket(), 4), basket.total],
    inspection: (basket) => (basket.add(1), inspect(basket)),
  };

  it.each(Object.entries(operations))(
    'acts as the instance does for %s',
    async (_name, operate) => {
      const proxy = await proxyOf(Basket);
      expect(await runInRequestScope(() => operate(proxy))).toEqual(operate(new Basket()));
    },
  );

  it('acts as a frozen instance does, and cannot be frozen itself', async () => {
    const proxy = await madeBy(() => Object.freeze({ id: 1 }));
    await runInRequestScope(() => {
      expect([{ ...proxy }, Object.keys(proxy)]).toEqual([{ id: 1 }, ['id']]);
      expect(() => (proxy.id = 2)).toThrow(TypeError);
      expect(() => Object.freeze(proxy)).toThrow(/cannot be frozen/);
    });
  });

  it('stands for a built-in, and for a subclass of its token', async () => {
    class Counts extends Map<string, number> {}
    const proxy = await madeBy(() => new Counts([['a', 1]]), Map);
    expect(proxy).toBeInstanceOf(Map);
    await runInRequestScope(() => {
      proxy.set('b', 2);
      expect([proxy.size, [...proxy.keys()], proxy instanceof Counts]).toEqual([
        2,
        ['a', 'b'],
        true,
      ]);
    });
  });

  it('can be called if the bean is a function', async () => {
    const client = Object.assign((table: string) => `from ${table}`, { dialect: 'pg' });
    const proxy = await proxyOf(
      scopedProvider({
        provide: 'SQL',
        scope: 'request',
        callable: true,
        useFactory: () => client,
      }),
    );
    expect(await runInRequestScope(() => [proxy('orders'), proxy.dialect])).toEqual([
      'from orders',
      'pg',
    ]);
    expect(() => proxy('orders')).toThrow(ScopeNotActiveError);
  });

  it("gives out the same method in each request, which never acts on an earlier one's instance", async () => {
    const proxy = await proxyOf(Basket);
    const add = await runInRequestScope(() => (proxy.add(100), proxy.add));
    expect(await runInRequestScope(() => [add(1), proxy.add === add])).toEqual([1, true]);
    expect(() => add(1)).toThrow(ScopeNotActiveError);
  });
});

describe('the proxy, outside its scope', () => {
  it('answers type questions and probes', async () => {
    const proxy = await proxyOf(Basket, { probeKeys: ['scannedByATool'] });
    expect([proxy instanceof Basket, proxy.constructor, inspect(proxy)]).toEqual([
      true,
      Basket,
      '[request-scoped Basket]',
    ]);
    expect([
      proxy.then,
      proxy[Symbol.toStringTag],
      proxy.onModuleInit,
      proxy.$$typeof,
      proxy.scannedByATool,
    ]).toEqual(Array(5).fill(undefined));
    expect((await Promise.resolve(proxy)) === proxy).toBe(true);
  });

  it('reads a method as a stub that keeps its metadata, and works once a scope is open', async () => {
    const { add } = await proxyOf(Basket);
    expect([add.name, Reflect.getMetadata('role', add)]).toEqual(['add', 'admin']);
    expect(() => add(1)).toThrow(
      /Basket is request-scoped, and add\(\) was called outside a request/,
    );
    expect(await runInRequestScope(() => add(5))).toBe(5);
  });

  it('throws for any other read or write', async () => {
    const proxy = await proxyOf(Basket);
    const uses = [
      () => proxy.items,
      () => proxy.total,
      () => (proxy.note = ''),
      () => delete proxy.note,
      () => ({ ...proxy }),
      () => JSON.stringify(proxy),
      () => 'note' in proxy,
    ];
    for (const use of uses) expect(use).toThrow(ScopeNotActiveError);
  });

  it('leaves the class an ordinary one', () => {
    expect(new Basket().add(2)).toBe(2);
  });
});

onBothAdapters('at boot', (adapter) => {
  it('builds nothing for the tools that scan every provider', async () => {
    const built: string[] = [];
    class Scanned {
      constructor() {
        built.push(new.target.name);
      }
      method() {}
      get getter() {
        return built.push('getter');
      }
    }
    @RequestScope()
    class PerRequest extends Scanned {}
    @RefreshScope()
    class Refreshed extends Scanned {}
    @SessionScope()
    class PerSession extends Scanned {}
    const made = ['request', 'refresh'].map((scope) =>
      scopedProvider({ provide: scope, scope, useFactory: () => new Scanned() }),
    );
    @Controller()
    class Health {
      @Get() health() {
        return 'ok';
      }
    }
    const { get, logs, close } = await boot(adapter, {
      imports: [
        ScheduleModule.forRoot(),
        EventEmitterModule.forRoot(),
        CqrsModule.forRoot(),
        BullModule.forRoot({ connection: {} }),
        BullModule.registerQueue(),
      ],
      controllers: [Health],
      providers: [PerRequest, Refreshed, PerSession, ...made],
      setup: (app) =>
        SwaggerModule.setup(
          'docs',
          app,
          SwaggerModule.createDocument(app, new DocumentBuilder().build()),
        ),
    });

    expect((await get('/')).text).toBe('ok');
    await close();
    expect([built, logs]).toEqual([[], []]);
  });

  it.each<[string, (basket: Basket) => unknown]>([
    ['reads a field', (basket) => basket.items],
    ['copies it', (basket) => Object.assign({}, basket)],
  ])("fails if a singleton's constructor %s", async (_name, use) => {
    @Injectable()
    class Eager {
      constructor(basket: Basket) {
        use(basket);
      }
    }
    const error = await failureOf(() => boot(adapter, { providers: [Basket, Eager] }));
    expect(error.message).toMatch(/^Basket is request-scoped, and .* outside a request/);
  });
});
