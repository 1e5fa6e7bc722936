import {
  Controller,
  forwardRef,
  Get,
  Inject,
  Injectable,
  NotFoundException,
  UseGuards,
} from '@nestjs/common';
import {
  BeanNotReadyError,
  InjectProvider,
  ObjectProvider,
  Preload,
  RequestScope,
  runInRequestScope,
  scopedProvider,
  SessionScope,
  WithRequestScope,
} from 'nestjs-spring-scopes';
import { describe, expect, it } from 'vitest';
import { boot, compile, onBothAdapters } from '../support/app.js';
import { failureOf, gate, signal, turns } from '../support/signals.js';

@Injectable()
class Holder {
  constructor(@InjectProvider('BEAN') readonly provider: ObjectProvider<any>) {}
}

async function beanFrom(useFactory: () => any, more = {}, options = {}) {
  const booted = await compile({
    options,
    providers: [Holder, scopedProvider({ provide: 'BEAN', scope: 'request', useFactory, ...more })],
  });
  return {
    ...booted,
    bean: booted.module.get('BEAN'),
    provider: booted.module.get(Holder).provider,
  };
}

describe('preloading in a context opened by hand', () => {
  const loaded = async () => ({ name: 'loaded' });

  @Injectable()
  class Jobs {
    constructor(@Inject('BEAN') readonly bean: any) {}
    @Preload('BEAN') @WithRequestScope() async above() {
      return this.bean.name;
    }
    @WithRequestScope() @Preload('BEAN') async below() {
      return this.bean.name;
    }
  }

  it('makes a bean ready through the preload option, and disposes it', async () => {
    const disposed: unknown[] = [];
    const { bean } = await beanFrom(loaded, { dispose: (each: unknown) => disposed.push(each) });
    expect(await runInRequestScope(() => bean.name, { preload: ['BEAN'] })).toBe('loaded');
    expect(disposed).toEqual([{ name: 'loaded' }]);
    await expect(runInRequestScope(() => bean.name)).rejects.toThrow('{ preload: [BEAN] }');
  });

  it('follows @Preload() on a @WithRequestScope() method, in either order', async () => {
    const provider = scopedProvider({ provide: 'BEAN', scope: 'request', useFactory: loaded });
    const jobs = (await compile({ providers: [Jobs, provider] })).module.get(Jobs);
    expect([await jobs.above(), await jobs.below()]).toEqual(['loaded', 'loaded']);
  });

  it('follows a forwardRef, and builds a new instance for each context', async () => {
    let built = 0;
    const { bean } = await beanFrom(async () => ({ serial: ++built }));
    const run = () => runInRequestScope(() => bean.serial, { preload: [forwardRef(() => 'BEAN')] });
    expect([await run(), await run()]).toEqual([1, 2]);
  });

  it('loads a session bean', async () => {
    @SessionScope()
    class Visits {
      count = 0;
    }
    const options = { session: { key: () => 'test' } };
    const visits = (await compile({ options, providers: [Visits] })).module.get(Visits);
    const visit = () => runInRequestScope(() => ++visits.count, { request: {}, preload: [Visits] });
    expect([await visit(), await visit()]).toEqual([1, 2]);
  });

  it('has nothing to wait for in a unit test with no application', async () => {
    expect(await new Jobs({ name: 'fake' }).above()).toBe('fake');
  });

  it('refuses an unknown token, and a choice between two applications', async () => {
    const run = (preload: any) => runInRequestScope(() => {}, { preload });
    await beanFrom(loaded);
    await expect(run(['GONE'])).rejects.toThrow('needs GONE, which no module provides');
    await expect(run([undefined])).rejects.toThrow('"preload" must be an array');
    await beanFrom(loaded);
    await expect(run(['BEAN'])).rejects.toThrow('several applications are open');
  });
});

onBothAdapters('an async bean', (adapter) => {
  function profileBean(eager: boolean) {
    const events: string[] = [];
    @RequestScope({ eager })
    class Profile {
      name = '';
      async onScopeInit() {
        await turns(1);
        this.name = 'loaded';
        events.push('built');
      }
    }
    const guard = {
      canActivate: async (host: any) =>
        events.push('guard') > 0 && !host.getArgByIndex(0).headers['x-refuse'],
    };
    return { Profile, events, guard };
  }

  it('is made ready after guards by @Preload() on a handler or a controller, and not otherwise', async () => {
    const { Profile, events, guard } = profileBean(false);
    @Controller()
    class Some {
      constructor(@Inject(Profile) readonly profile: any) {}
      @Get('preloaded') @UseGuards(guard) @Preload(Profile) preloaded() {
        return this.profile.name;
      }
      @Get('forgotten') forgotten() {
        return this.profile.name;
      }
    }
    @Controller('all')
    @Preload(Profile)
    class All extends Some {}
    const { get, logs } = await boot(adapter, { controllers: [Some, All], providers: [Profile] });

    expect([
      (await get('/preloaded')).text,
      (await get('/preloaded', { 'x-refuse': '1' })).status,
    ]).toEqual(['loaded', 403]);
    expect((await get('/forgotten')).status).toBe(500);
    expect(events).toEqual(['guard', 'built', 'guard']);
    expect(logs).toEqual([
      expect.stringMatching(
        /BeanNotReadyError: Profile is built asynchronously, and "name" was read.*\nPut @Preload\(Profile\)/,
      ),
    ]);
    expect((await get('/all/forgotten')).text).toBe('loaded');
    expect(
      (await failureOf(() => boot(adapter, { controllers: [All], providers: [] }))).message,
    ).toContain('Profile');
  });

  it('is built after guards on every route if it is eager', async () => {
    const { Profile, events, guard } = profileBean(true);
    @Controller()
    class Unrelated {
      @Get() @UseGuards(guard) show() {
        events.push('handler');
      }
    }
    await (await boot(adapter, { controllers: [Unrelated], providers: [Profile] })).get('/');
    expect(events).toEqual(['guard', 'built', 'handler']);
  });

  it.each<[string, () => any, RegExp]>([
    ['returns null', () => null, /^The factory of BEAN returned null/],
    ['returns a primitive', async () => 7, /^The factory of BEAN returned number/],
    [
      'rejects',
      () => Promise.reject(new Error('refused')),
      /^The factory of BEAN \(request-scoped, in RootTestModule\) failed: refused$/,
    ],
    ['hangs', () => new Promise(() => {}), /^BEAN was not ready after 20 ms/],
    [
      'gives an HTTP answer',
      () => Promise.reject(new NotFoundException('No such shop')),
      /^No such shop$/,
    ],
  ])('gives filters a clear error when its factory %s', async (_name, useFactory, message) => {
    @Controller()
    class Needs {
      @Get() @Preload('BEAN') show() {}
    }
    const { get } = await boot(adapter, {
      options: { initTimeout: 20 },
      controllers: [Needs],
      providers: [scopedProvider({ provide: 'BEAN', scope: 'request', useFactory })],
      setup: (app) =>
        app.useGlobalFilters({
          catch: (error: Error, host: any) => host.getArgByIndex(1).status(500).send(error.message),
        }),
    });
    expect((await get('/')).text).toMatch(message);
  });
});

describe('ObjectProvider', () => {
  it('shares one construction among concurrent callers, and gives the real instance', async () => {
    const made: object[] = [];
    const { bean, provider } = await beanFrom(async () => made[made.push({ value: 1 }) - 1]);
    await runInRequestScope(async () => {
      expect(() => bean.value).toThrow(BeanNotReadyError);
      expect(() => provider.getObject()).toThrow(BeanNotReadyError);
      const instances = [
        ...(await Promise.all([provider.resolve(), provider.resolve()])),
        provider.getObject(),
        provider.getIfAvailable(),
      ];
      expect(instances.every((instance) => instance === made[0])).toBe(true);
      expect([bean.value, made.length]).toEqual([1, 1]);
    });
    expect(provider.getIfAvailable()).toBeUndefined();
    await expect(provider.resolve()).rejects.toThrow(
      /^BEAN is request-scoped, .* outside a request/,
    );
  });

  it('tries again after a rejection', async () => {
    let attempts = 0;
    const { provider } = await beanFrom(async () =>
      ++attempts === 1 ? Promise.reject(new Error('first')) : { attempts },
    );
    await runInRequestScope(async () => {
      expect((await failureOf(() => provider.resolve())).cause.message).toBe('first');
      expect(await provider.resolve()).toEqual({ attempts: 2 });
    });
  });

  it('evicts and disposes on remove()', async () => {
    const disposed: number[] = [];
    let serial = 0;
    const { bean, provider } = await beanFrom(() => ({ serial: ++serial }), {
      dispose: (instance: any) => disposed.push(instance.serial),
    });
    await runInRequestScope(async () => {
      expect(bean.serial).toBe(1);
      await provider.remove();
      expect([[...disposed], bean.serial]).toEqual([[1], 2]);
    });
    expect(disposed).toEqual([1, 2]);
  });

  it("looks from its consumer's module, and may be optional", async () => {
    @Injectable()
    class Consumer {
      @InjectProvider('ABSENT', { optional: true }) absent!: ObjectProvider<unknown>;
      constructor(@InjectProvider('BEAN') readonly provider: ObjectProvider<any>) {}
    }
    const moduleWith = (name: string) => ({
      module: class Feature {},
      providers: [
        { provide: name, useClass: Consumer },
        scopedProvider({ provide: 'BEAN', scope: 'request', useFactory: () => ({ name }) }),
      ],
    });
    const { module } = await compile({ imports: [moduleWith('one'), moduleWith('two')] });
    expect(
      await runInRequestScope(() =>
        ['one', 'two'].map((name) => module.get(name).provider.getObject().name),
      ),
    ).toEqual(['one', 'two']);
    expect(module.get('one').absent.getIfAvailable()).toBeUndefined();
    expect(() => module.get('one').absent.getObject()).toThrow(/ABSENT is optional/);
  });

  it('makes the async dependencies of a bean ready before it', async () => {
    const config = scopedProvider({
      provide: 'CONFIG',
      scope: 'request',
      useFactory: async () => ({ url: 'db://x' }),
    });
    const client = scopedProvider({
      provide: 'BEAN',
      scope: 'request',
      inject: ['CONFIG'],
      useFactory: ({ url }: any) => ({ url }),
    });
    const { module } = await compile({ providers: [Holder, config, client] });
    expect(await runInRequestScope(() => module.get(Holder).provider.resolve())).toEqual({
      url: 'db://x',
    });
  });

  it('fails on an async cycle, even when two callers start it from both ends', async () => {
    @RequestScope()
    class A {
      constructor(@InjectProvider(forwardRef(() => B)) readonly other: ObjectProvider<unknown>) {}
      async onScopeInit() {
        await turns(1);
        await this.other.resolve();
      }
    }
    @RequestScope()
    class B extends A {
      constructor(@InjectProvider(A) other: ObjectProvider<unknown>) {
        super(other);
      }
    }
    @Injectable()
    class Both {
      constructor(
        @InjectProvider(A) readonly a: ObjectProvider<A>,
        @InjectProvider(B) readonly b: ObjectProvider<B>,
      ) {}
    }
    const { a, b } = (await compile({ providers: [A, B, Both] })).module.get(Both);
    await expect(runInRequestScope(() => a.resolve())).rejects.toThrow('A -> B -> A');
    await expect(runInRequestScope(() => Promise.all([a.resolve(), b.resolve()]))).rejects.toThrow(
      'A -> B -> A',
    );
  });

  it.each(['settles', 'never settles'])(
    'disposes an instance whose onScopeInit times out and then %s',
    async (fate) => {
      const opening = gate();
      const events: string[] = [];
      const instance = {
        onScopeInit: () => opening.pass().then(() => events.push('opened')),
        onScopeDestroy: () => events.push('closed'),
      };
      const { provider, close } = await beanFrom(() => instance, {}, { initTimeout: 5 });
      await expect(runInRequestScope(() => provider.resolve())).rejects.toThrow('not ready');
      expect(events).toEqual([]);
      if (fate === 'settles') opening.open();
      await turns();
      await close();
      expect(events).toEqual(fate === 'settles' ? ['opened', 'closed'] : ['closed']);
    },
  );

  it('waits at shutdown for a shared bean that is being built outside any request', async () => {
    const disposed: unknown[] = [];
    const { provider, close } = await beanFrom(() => turns().then(() => ({ id: 1 })), {
      scope: 'refresh',
      dispose: (made: unknown) => turns().then(() => disposed.push(made)),
    });
    void provider.resolve();
    await close();
    expect(disposed).toEqual([{ id: 1 }]);
  });

  it('disposes what a construction that nobody awaits makes', async () => {
    const building = gate();
    const disposed = signal<unknown>();
    const { provider } = await beanFrom(() => building.pass().then(() => ({ id: 1 })), {
      dispose: disposed.fire,
    });
    const run = runInRequestScope(() => void provider.resolve());
    await turns();
    building.open();
    await run;
    expect(await disposed.fired).toEqual({ id: 1 });
  });

  it.each(['request', 'refresh'])(
    'disposes what a %s factory makes after it has timed out',
    async (scope) => {
      const building = gate();
      const disposed: unknown[] = [];
      const { provider, close } = await beanFrom(
        () => building.pass().then(() => ({ id: 1 })),
        { scope, dispose: (made: unknown) => disposed.push(made) },
        { initTimeout: 5 },
      );
      await expect(runInRequestScope(() => provider.resolve())).rejects.toThrow(
        'not ready after 5 ms',
      );
      building.open();
      await expect.poll(() => disposed).toEqual([{ id: 1 }]);
      await close();
      expect(disposed).toHaveLength(1);
    },
  );
});
