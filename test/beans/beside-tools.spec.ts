import { Controller, Get, Inject, Injectable, Module } from '@nestjs/common';
import { DiscoveryModule, DiscoveryService, NestFactory } from '@nestjs/core';
import {
  BeanNotReadyError,
  CurrentUser,
  InjectProvider,
  InjectRequest,
  type ObjectProvider,
  RequestCached,
  RequestScope,
  runInRequestScope,
  scopedProvider,
  ScopeEndedError,
  ScopeError,
  ScopeModule,
  ScopeNotActiveError,
} from 'nestjs-spring-scopes';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { boot, captureLogs, compile, onBothAdapters } from '../support/app.js';
import { failureOf } from '../support/signals.js';

onBothAdapters('a tool that reads a key of its own on every provider', (adapter) => {
  @Injectable()
  class Scanner {
    found: unknown[] = [];
    constructor(private readonly discovery: DiscoveryService) {}
    scan() {
      const instances = this.discovery.getProviders().map(({ instance }) => instance);
      return instances.filter(Boolean).flatMap((each) => ({ ...each }).plugin ?? each.plugin ?? []);
    }
    onModuleInit() {
      this.found = this.scan();
    }
  }
  @Controller()
  class Echo {
    constructor(@InjectRequest() private readonly request: any) {}
    @Get() echo() {
      return this.request.headers['x-name'];
    }
  }

  it('finds its own, at boot and later, while the request is still injected', async () => {
    const { app, get } = await boot(adapter, {
      imports: [DiscoveryModule],
      controllers: [Echo],
      providers: [Scanner, { provide: 'PLUGIN', useValue: { plugin: 'mine' } }],
    });
    expect([app.get(Scanner).found, app.get(Scanner).scan()]).toEqual([['mine'], ['mine']]);
    expect((await get('/', { 'x-name': 'ann' })).text).toBe('ann');
  });
});

describe('useMocker()', () => {
  const deepMock = (): any =>
    new Proxy({}, { get: (_, key) => (key === 'then' ? undefined : () => ({})) });
  class Repository {}
  @RequestScope()
  class UnderTest {
    constructor(@Inject(Repository) readonly repository: any) {}
    real() {
      return 'real';
    }
  }

  it.each([deepMock, () => ({})])('does not stand in for a missing ScopeModule', async (mock) => {
    const override = (builder: any) => builder.useMocker(mock);
    const error = await failureOf(() =>
      compile({ options: null, providers: [UnderTest], override }),
    );
    expect(error.message).toMatch(/^UnderTest is request-scoped, so it needs ScopeModule/);
  });

  it("mocks a bean's dependencies, and not the bean", async () => {
    const override = (builder: any) => builder.useMocker(() => ({ mocked: true }));
    const { module } = await compile({ providers: [UnderTest], override });
    const bean = module.get(UnderTest);
    expect(await runInRequestScope(() => [bean.real(), bean.repository.mocked])).toEqual([
      'real',
      true,
    ]);
  });

  it('warns of a controller that needs the module, whose methods can still be called', async () => {
    @Controller()
    class Me {
      @Get() me(@CurrentUser() user: unknown) {
        return user;
      }
    }
    const override = (builder: any) => builder.useMocker(deepMock);
    const { module, logs } = await compile({ options: null, controllers: [Me], override });
    expect(module.get(Me).me('ann')).toBe('ann');
    expect(logs).toEqual([expect.stringMatching(/^warn: Me uses .* needs ScopeModule/)]);
  });
});

describe('errors', () => {
  it('are told apart across two copies whose class names a minifier has made equal', async () => {
    vi.resetModules();
    const copy = await import('../../src/support/errors.js');
    for (const type of [copy.ScopeEndedError, copy.ScopeNotActiveError, copy.BeanNotReadyError])
      Object.defineProperty(type, 'name', { value: 'e' });
    const error = new ScopeEndedError('late');
    expect(copy.ScopeError).not.toBe(ScopeError);
    expect(
      [copy.ScopeError, copy.ScopeEndedError, copy.ScopeNotActiveError].map(
        (type) => error instanceof type,
      ),
    ).toEqual([true, true, false]);
  });

  it("are not taken for a user's subclass of the same name", () => {
    const { ScopeNotActiveError: Mine } = { ScopeNotActiveError: class extends ScopeError {} };
    expect(new ScopeNotActiveError('') instanceof Mine).toBe(false);
    expect(new Mine('') instanceof BeanNotReadyError).toBe(false);
  });

  it("pass from a factory as they are if they are another copy's HttpException", async () => {
    const foreign = Object.assign(new Error('no'), { getStatus: () => 404, getResponse: () => '' });
    const useFactory = () => Promise.reject(foreign);
    await compile({ providers: [scopedProvider({ provide: 'A', scope: 'request', useFactory })] });
    expect(await failureOf(() => runInRequestScope(() => {}, { preload: ['A'] }))).toBe(foreign);
  });
});

describe('an instrument that puts a Proxy around every instance', () => {
  const originals = new Map<unknown, unknown>();
  /** Methods run on the Proxy, as a tracer has them do to see nested calls. */
  function instanceDecorator(instance: any) {
    const isFunction = typeof instance === 'function';
    if (isFunction && instance.toString().startsWith(`class ${instance.name}`)) return instance;
    if (Object(instance) !== instance || instance instanceof Map) return instance;
    const proxy = new Proxy(instance, {});
    originals.set(proxy, instance);
    return proxy;
  }

  const disposed: string[] = [];
  @RequestScope()
  class Wallet {
    #coins = 0;
    set coins(coins: number) {
      this.#coins = coins;
    }
    count() {
      return this.#coins;
    }
    later() {
      return () => this.#coins;
    }
    onScopeDestroy() {
      disposed.push('wallet');
    }
  }
  @Injectable()
  class Shop {
    lookups = 0;
    constructor(
      readonly wallet: Wallet,
      @InjectProvider(Wallet) readonly wallets: ObjectProvider<Wallet>,
      @Inject('MAP') readonly map: Map<string, number>,
      @Inject('CALL') readonly call: () => string,
      @Inject('ALIAS') readonly alias: Wallet,
    ) {}
    @RequestCached() lookUp() {
      return ++this.lookups;
    }
  }
  const scope = 'request';
  @Module({
    imports: [ScopeModule.forRoot()],
    providers: [
      Wallet,
      Shop,
      scopedProvider({ provide: 'MAP', scope, useFactory: () => new Map([['a', 1]]) }),
      scopedProvider({ provide: 'CALL', scope, callable: true, useFactory: () => () => 'called' }),
      scopedProvider({ provide: 'ALIAS', scope, inject: [Wallet], useFactory: (it: Wallet) => it }),
    ],
  })
  class App {}

  async function start() {
    const { logger, lines } = captureLogs();
    const options = { logger, abortOnError: false, instrument: { instanceDecorator } };
    const app = await NestFactory.createApplicationContext(App, options);
    onTestFinished(() => app.close());
    disposed.length = 0;
    return { shop: app.get(Shop), logs: lines };
  }

  it('leaves beans, their private members and their providers working', async () => {
    const { shop, logs } = await start();
    const seen = await runInRequestScope(() => {
      shop.wallet.coins = 3;
      const { wallet, wallets, map, alias } = shop;
      return [
        wallet.count(),
        wallets.getObject().count(),
        alias.count(),
        map.get('a'),
        shop.call(),
      ];
    });
    expect([seen, disposed, logs]).toEqual([[3, 3, 3, 1, 'called'], ['wallet'], []]);
  });

  it("gives a bean's methods their own instance as this, whoever calls back", async () => {
    const { shop } = await start();
    const seen = await runInRequestScope(() => {
      shop.wallet.coins = 1;
      const callback = shop.wallet.later();
      return runInRequestScope(() => ((shop.wallet.coins = 2), callback()));
    });
    expect(seen).toBe(1);
  });

  it('keeps one request cache for an instance and its Proxy', async () => {
    const { shop } = await start();
    const original = (originals.get(shop) ?? shop) as Shop;
    expect(await runInRequestScope(() => [shop.lookUp(), original.lookUp()])).toEqual([1, 1]);
  });
});
