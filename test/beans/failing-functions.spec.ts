// Vitest fails the run on any unhandled rejection, which would end a real process.
import { Controller, Get, Injectable } from '@nestjs/common';
import { inspect } from 'node:util';
import {
  BeanStore,
  InjectProvider,
  keyedScope,
  type ObjectProvider,
  RequestCached,
  RequestContextHolder,
  RequestScope,
  runInBackground,
  runInRequestScope,
  Scoped,
  scopedProvider,
  ScopeNotActiveError,
  WithRequestScope,
} from 'nestjs-spring-scopes';
import { describe, expect, it } from 'vitest';
import { boot, captureLogs, compile, onBothAdapters } from '../support/app.js';
import { failureOf } from '../support/signals.js';

const rejects = (): any => Promise.reject(new Error('down'));
const raise = (error: unknown): never => {
  throw error;
};

@Scoped('mine')
class Counter {
  count = 0;
  next() {
    return ++this.count;
  }
}

@Controller()
class Counting {
  constructor(
    readonly counter: Counter,
    @InjectProvider(Counter) readonly counters: ObjectProvider<Counter>,
  ) {}
  @Get() next() {
    return this.counter.next();
  }
  @Get('id') id() {
    return RequestContextHolder.current().id;
  }
}

onBothAdapters('a function of the user', (adapter) => {
  const start = (mine: any, more = {}) =>
    boot(adapter, {
      options: { scopes: { mine }, ...more },
      controllers: [Counting],
      providers: [Counter],
    });

  it('requestId.generate that rejects is logged, and the request gets a UUID', async () => {
    const { get, logs } = await start({ current() {} }, { requestId: { generate: rejects } });
    expect((await get('/id')).text).toMatch(/^[\da-f-]{36}$/);
    expect(logs.join()).toMatch(/requestId.generate failed: "Error: down"/);
  });

  it.each([
    ['key()', () => keyedScope({ key: rejects }), /key\(\) of a keyedScope\(\) failed.*down/],
    ['current()', () => ({ current: rejects }), /current\(\) of the scope "mine" failed.*down/],
  ])('a %s that rejects fails the one request, and is logged', async (_name, scope, logged) => {
    const { get, logs } = await start(scope());
    expect([(await get('/')).status, (await get('/id')).status]).toEqual([500, 200]);
    expect(logs.join('\n')).toMatch(logged);
  });

  it('a scope that asks for the context boots, and is not active outside one', async () => {
    const stores: any = { a: new BeanStore(), b: new BeanStore() };
    const current = () => stores[RequestContextHolder.current().request.headers.who as string];
    const { app, get, logs, close } = await start({ current });
    const counts = [];
    for (const who of ['a', 'a', 'b']) counts.push((await get('/', { who })).text);
    expect(counts).toEqual(['1', '2', '1']);
    expect(app.get(Counting).counters.getIfAvailable()).toBeUndefined();
    expect(() => app.get(Counter).count).toThrow(ScopeNotActiveError);
    await close();
    expect(logs).toEqual([]);
  });

  it('a scope that throws outside a context boots and closes, and a real use gets its error', async () => {
    const { app, close } = await start({ current: () => raise(new TypeError('no store')) });
    expect(() => app.get(Counter).count).toThrow('no store');
    expect(() => app.get(Counter).next()).toThrow('no store');
    await close();
  });
});

function revoked() {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  return proxy;
}

describe.each<[string, () => unknown]>([
  ['a toString() that throws', () => Object.assign(new Error(), { toString: () => raise(1) })],
  ['a symbol as its message', () => Object.assign(new Error(), { message: Symbol('m') })],
  [
    'a stack that throws',
    () => Object.defineProperty(new Error(), 'stack', { get: () => raise(1) }),
  ],
  ['an inspector that throws', () => ({ [inspect.custom]: () => raise(1) })],
  ['no prototype', () => Object.create(null)],
  ['a revoked Proxy', revoked],
])('an error with %s', (_name, make) => {
  it('is logged from callbacks, background work and disposers, and the rest still run', async () => {
    let disposed = 0;
    @RequestScope()
    class Sound {
      use() {}
      onScopeDestroy() {
        disposed++;
      }
    }
    @RequestScope()
    class Broken {
      use() {}
      async onScopeDestroy() {
        raise(make());
      }
    }
    const { module, logs } = await compile({ providers: [Sound, Broken] });
    await runInRequestScope((context) => {
      module.get(Sound).use();
      module.get(Broken).use();
      context.onComplete(() => raise(make()));
      void runInBackground(() => raise(make()));
    });
    expect([disposed, logs.length]).toEqual([1, 3]);
  });
});

describe('a function of the user', () => {
  it('a factory that throws what cannot be made text is still named', async () => {
    const useFactory = () => raise(Object.create(null));
    await compile({ providers: [scopedProvider({ provide: 'A', scope: 'request', useFactory })] });
    const error = await failureOf(() => runInRequestScope(() => {}, { preload: ['A'] }));
    expect(error.message).toMatch(/^The factory of A /);
  });

  it('a logger that throws does not keep a context from ending', async () => {
    const { logger } = captureLogs();
    logger.error = () => raise(new Error('the log is full'));
    const context = await runInRequestScope((it) => (it.onComplete(rejects), it));
    expect(context.active).toBe(false);
  });

  it('a key of @RequestCached() that rejects is logged', async () => {
    const { lines } = captureLogs();
    class Prices {
      @RequestCached({ key: rejects }) of() {
        return 1;
      }
    }
    expect(await runInRequestScope(() => new Prices().of())).toBe(1);
    expect(lines).toEqual([expect.stringMatching(/key of Prices.of failed.*down/)]);
  });

  it('async options of @WithRequestScope() are awaited, and their failure is the call’s', async () => {
    @Injectable()
    class Jobs {
      @WithRequestScope((user: Promise<string>): any => user.then((name) => ({ user: name })))
      async run(_user: Promise<string>) {
        return RequestContextHolder.current().user;
      }
    }
    expect(await new Jobs().run(Promise.resolve('ann'))).toBe('ann');
    await expect(new Jobs().run(rejects())).rejects.toThrow('down');
  });
});
