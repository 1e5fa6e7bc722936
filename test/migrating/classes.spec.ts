import { Controller, Get, Inject, Injectable, Req, Scope } from '@nestjs/common';
import { ContextIdFactory, INQUIRER, ModuleRef, REQUEST } from '@nestjs/core';
import DataLoader from 'dataloader';
import {
  InjectProvider,
  InjectScopeKey,
  keyedScope,
  PrototypeScope,
  RequestScope,
  runInRequestScope,
  Scoped,
  scopedProvider,
} from 'nestjs-spring-scopes';
import { describe, expect, it, onTestFinished } from 'vitest';
import { compile, onBothAdapters } from '../support/app.js';
import { barrier, failureOf, gate, signal } from '../support/signals.js';
import { nest } from '../support/versions.js';
import { after, expectPair, serve, tenantOf } from './pair.js';

onBothAdapters('a moved class', (adapter) => {
  it('gets the very request, as does a prototype that it injects', async () => {
    await expectPair(
      async (side) => {
        const seen = new WeakMap<object, string>();
        @side.Transient()
        class Helper {
          @Inject(REQUEST) request: any;
        }
        @side.PerRequest()
        class Client {
          constructor(
            readonly helper: Helper,
            @Inject(REQUEST) readonly request: any,
          ) {}
          tenant() {
            if (!seen.has(this.request)) seen.set(this.request, tenantOf(this.request));
            return seen.get(this.request);
          }
        }
        @Controller()
        class Pages {
          constructor(private readonly client: Client) {}
          @Get() show(@Req() request: object) {
            const { client } = this;
            return [client.tenant(), client.request === request, client.helper.request === request];
          }
        }
        const { ask } = await serve(adapter, side, {
          controllers: [Pages],
          providers: [Client, Helper],
        });
        return [await ask('/', 'a'), await ask('/', 'b')];
      },
      ['a', 'b'].map((tenant) => [tenant, true, true]),
    );
  });

  it("finds the request's one context id, under which an unmoved class gets the request", async () => {
    await expectPair(
      async (side) => {
        @Injectable({ scope: Scope.REQUEST })
        class Unmoved {
          @Inject(REQUEST) request: any;
        }
        @side.PerRequest()
        class Moved {
          @Inject(REQUEST) request: any;
        }
        @Controller()
        class Pages {
          constructor(
            private readonly moved: Moved,
            private readonly moduleRef: ModuleRef,
          ) {}
          @Get() async show(@Req() request: object) {
            const resolve = (by: object) =>
              this.moduleRef.resolve(Unmoved, ContextIdFactory.getByRequest(by));
            const [one, two] = [await resolve(this.moved.request), await resolve(request)];
            return [tenantOf(one.request), one === two];
          }
        }
        const { ask } = await serve(adapter, side, {
          controllers: [Pages],
          providers: [Moved, Unmoved],
        });
        return [await ask('/', 'a'), await ask('/', 'b')];
      },
      ['a', 'b'].map((tenant) => [tenant, true]),
    );
  });

  it("is never taken for the caller's when it is resolved for another request", async () => {
    @RequestScope()
    class Tenant {
      @Inject(REQUEST) request: any;
      name() {
        return tenantOf(this.request);
      }
    }
    @Injectable()
    class Dragged {
      constructor(private readonly tenant: Tenant) {}
      name() {
        return this.tenant.name();
      }
    }
    @Injectable({ scope: Scope.REQUEST })
    class Unmoved extends Dragged {}
    @Controller()
    class Reports {
      constructor(private readonly moduleRef: ModuleRef) {}
      nameFor(request: object) {
        const id = ContextIdFactory.create();
        this.moduleRef.registerRequestByContextId(request, id);
        const nameBy = (type: any) =>
          this.moduleRef.resolve(type, id).then(
            (found) => found.name(),
            (error) => error.message,
          );
        return Promise.all([Unmoved, Dragged, Tenant].map(nameBy));
      }
      @Get() async show(@Req() own: object) {
        const request = { ...own, headers: { 'x-tenant': 'other' } };
        return [
          await this.nameFor(own),
          await this.nameFor(request),
          await runInRequestScope(() => this.nameFor(request), { request }),
        ];
      }
    }
    const { ask } = await serve(adapter, after, {
      controllers: [Reports],
      providers: [Tenant, Dragged, Unmoved],
    });
    const refusal = expect.stringMatching(/but Tenant goes by the current.*runInRequestScope/s);
    expect(await ask('/', 'caller')).toEqual(
      ['caller', refusal, 'other'].map((each) => [each, each, each]),
    );
  });

  it('serves work that nobody awaits, after the response', async () => {
    await expectPair(async (side) => {
      const answered = gate();
      const logged = signal<string>();
      @side.PerRequest()
      class Tenant {
        @Inject(REQUEST) request: any;
      }
      @Controller()
      class Pages {
        constructor(private readonly tenant: Tenant) {}
        async audit() {
          await answered.pass();
          logged.fire(tenantOf(this.tenant.request));
        }
        @Get() show() {
          void this.audit();
        }
      }
      const { ask, close } = await serve(adapter, side, {
        controllers: [Pages],
        providers: [Tenant],
      });
      await ask('/', 'a');
      await close();
      answered.open();
      return logged.fired;
    }, 'a');
  });

  it('keeps a DataLoader for each request, in a class that it dragged along', async () => {
    await expectPair(
      async (side) => {
        const both = barrier(2);
        @side.PerRequest()
        class Tenant {
          @Inject(REQUEST) request: any;
        }
        @side.Dragged()
        class Rows {
          batches = 0;
          readonly loader = new DataLoader(async (ids: readonly number[]) => {
            this.batches++;
            return ids.map((id) => `${tenantOf(this.tenant.request)}${id}`);
          });
          constructor(private readonly tenant: Tenant) {}
        }
        @Controller()
        class Pages {
          constructor(private readonly rows: Rows) {}
          @Get() async show() {
            await both();
            return [await this.rows.loader.loadMany([1, 2, 1]), this.rows.batches];
          }
        }
        const { ask } = await serve(adapter, side, {
          controllers: [Pages],
          providers: [Tenant, Rows],
        });
        return Promise.all([ask('/', 'a'), ask('/', 'b')]);
      },
      ['a', 'b'].map((tenant) => [[`${tenant}1`, `${tenant}2`, `${tenant}1`], 1]),
    );
  });

  it('gives a logger its own consumer as INQUIRER', async () => {
    await expectPair(
      async (side) => {
        @side.Transient()
        class Log {
          constructor(
            @Inject(INQUIRER) private readonly consumer: object,
            @Inject(REQUEST) private readonly request: any,
          ) {}
          line() {
            return `${this.consumer.constructor.name} for ${tenantOf(this.request)}`;
          }
        }
        @Injectable()
        class Orders {
          constructor(readonly log: Log) {}
        }
        @side.PerRequest()
        class Cart {
          constructor(readonly log: Log) {}
        }
        @Controller()
        class Pages {
          constructor(
            readonly log: Log,
            private readonly orders: Orders,
            private readonly cart: Cart,
          ) {}
          @Get() show() {
            return [this, this.orders, this.cart].map(({ log }) => log.line());
          }
        }
        const { ask } = await serve(adapter, side, {
          controllers: [Pages],
          providers: [Log, Orders, Cart],
        });
        return [await ask('/', 'a'), await ask('/', 'b')];
      },
      ['a', 'b'].map((tenant) =>
        ['Pages', 'Orders', 'Cart'].map((name) => `${name} for ${tenant}`),
      ),
    );
  });

  it("gets a ContextIdStrategy's payload, and stays durable in a keyed scope", async () => {
    onTestFinished(() => ContextIdFactory.apply(undefined as any));
    await expectPair(
      async (side) => {
        const trees = new Map<string, any>();
        ContextIdFactory.apply({
          attach(id, request) {
            const tenant = tenantOf(request);
            if (!trees.has(tenant)) trees.set(tenant, ContextIdFactory.create());
            const resolve = (info: any) => (info.isTreeDurable ? trees.get(tenant) : id);
            return { resolve, payload: { tenant } };
          },
        });
        @(side.moved ? Scoped('tenant') : Injectable({ scope: Scope.REQUEST, durable: true }))
        class Counter {
          count = 0;
          constructor(@(side.moved ? InjectScopeKey() : Inject(REQUEST)) readonly key: any) {}
        }
        @side.PerRequest()
        class Plain {
          @Inject(REQUEST) request: any;
        }
        @Controller('durable')
        class Durable {
          constructor(private readonly counter: Counter) {}
          @Get() show() {
            return `${this.counter.key.tenant ?? this.counter.key}${++this.counter.count}`;
          }
        }
        @Controller('plain')
        class Pages {
          constructor(private readonly plain: Plain) {}
          @Get() show() {
            return this.plain.request.tenant;
          }
        }
        const tenant = keyedScope({ key: ({ request }) => tenantOf(request) });
        const { ask } = await serve(adapter, side, {
          options: side.options && { scopes: { tenant } },
          controllers: [Durable, Pages],
          providers: [Counter, Plain],
        });
        const counts = [];
        for (const each of 'aba') counts.push(await ask('/durable', each));
        // Nest 10 itself gives the payload to durable providers only.
        return nest < 11 ? counts : [...counts, await ask('/plain', 'c')];
      },
      ['a1', 'b1', 'a2', ...(nest < 11 ? [] : ['c'])],
    );
  });
});

describe('a bean', () => {
  it('gives its proxy where it gives out `this`, so that a singleton may keep that', async () => {
    @RequestScope()
    class Client {
      @Inject(REQUEST) request: any;
      get self() {
        return this;
      }
      configure() {
        return this;
      }
      async connect() {
        await Promise.resolve();
        return this;
      }
    }
    const { module } = await compile({ providers: [Client] });
    const client = module.get(Client);
    const kept = await runInRequestScope(
      // oxlint-disable-next-line typescript/unbound-method
      async () => [client.configure(), client.self, await client.connect()],
      { request: { name: 'a' } },
    );
    const names = () => kept.map(({ request }) => request.name);
    expect(await runInRequestScope(names, { request: { name: 'b' } })).toEqual(['b', 'b', 'b']);
  });

  it('gives out a class that its prototype holds as it is', async () => {
    class Document {}
    const useFactory = () => Object.create({ Document });
    const db = scopedProvider({ provide: 'DB', scope: 'request', useFactory });
    const { module } = await compile({ providers: [db] });
    expect(await runInRequestScope(() => new (module.get('DB').Document)())).toBeInstanceOf(
      Document,
    );
  });

  it.each<[string, (logger: any) => unknown]>([
    ['calls a method', (logger) => logger.setContext('Orders')],
    ['reads a field', (logger) => logger.context],
    ['sets a field', (logger) => (logger.context = 'Orders')],
  ])('offers @RequestScope() to a constructor that %s', async (_name, use) => {
    @RequestScope()
    class Log {
      setContext() {}
    }
    @Injectable()
    class Orders {
      constructor(log: Log) {
        use(log);
      }
    }
    await expect(compile({ providers: [Log, Orders] })).rejects.toThrow(
      /give that class @RequestScope\(\)/,
    );
  });

  it("has the holder of its ObjectProvider as a prototype's INQUIRER, and else warns", async () => {
    @PrototypeScope()
    class Log {
      @Inject(INQUIRER) consumer: any;
    }
    @RequestScope()
    class Shared {
      @Inject(INQUIRER) consumer: any;
    }
    @Injectable()
    class Orders {
      constructor(@InjectProvider(Log) readonly logs: any) {}
    }
    const { module, logs } = await compile({ providers: [Log, Shared, Orders] });
    expect(module.get(Orders).logs.getObject().consumer).toBeInstanceOf(Orders);
    expect(logs).toEqual([expect.stringMatching(/Shared injects INQUIRER.*@PrototypeScope/)]);
  });

  it('is built late only if it turns out to have no disposer', async () => {
    let disposals = 0;
    const bean = (provide: string, useFactory: any, more = {}) =>
      scopedProvider({ provide, scope: 'request', useFactory, ...more });
    const closable = () => ({ name: 'closable', [Symbol.dispose]: () => disposals++ });
    const { module } = await compile({
      options: { lateAccess: 'allow' },
      providers: [
        bean('PLAIN', () => ({ name: 'plain' })),
        bean('BORROWED', closable, { dispose: false }),
        bean('CLOSABLE', closable),
        bean('IN_TIME', () => ({ name: 'in time' })),
      ],
    });
    const ended = gate();
    const { late } = await runInRequestScope(() => ({
      joined: module.get('IN_TIME').name,
      late: ended
        .pass()
        .then(async () => [
          module.get('PLAIN').name,
          module.get('BORROWED').name,
          (await failureOf(() => module.get('CLOSABLE').name)).name,
        ]),
    }));
    ended.open();
    expect([await late, disposals]).toEqual([['plain', 'closable', 'ScopeEndedError'], 1]);
  });
});
