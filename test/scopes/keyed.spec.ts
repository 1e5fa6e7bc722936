import { Controller, Get, Inject, Post } from '@nestjs/common';
import { AsyncLocalStorage } from 'node:async_hooks';
import {
  BeanStore,
  InjectProvider,
  InjectRequest,
  InjectScopeKey,
  keyedScope,
  ObjectProvider,
  Preload,
  RefreshScope,
  runInRequestScope,
  SCOPE_KEY,
  Scoped,
  scopedProvider,
  ScopeEndedError,
  ScopeNotActiveError,
} from 'nestjs-spring-scopes';
import { describe, expect, it } from 'vitest';
import { type Adapter, boot, compile, onBothAdapters } from '../support/app.js';
import { barrier, gate, times, turns } from '../support/signals.js';

const byHeader = (limits = {}) => ({
  tenant: keyedScope({ key: ({ request }) => request.headers['x-tenant'], ...limits }),
});
const as = (tenant: string) => ({ 'x-tenant': tenant });

async function tenantApp(
  adapter: Adapter,
  limits = {},
  connecting: () => Promise<unknown> = () => turns(1),
) {
  const events: string[] = [];
  const inFlight = gate();
  const connection = scopedProvider({
    provide: 'DB',
    scope: 'tenant',
    inject: [SCOPE_KEY],
    async useFactory(tenant: string) {
      await connecting();
      if (tenant.startsWith('unknown')) throw new Error('no such tenant');
      return { name: `${tenant}#${events.push(`open ${tenant}`)}` };
    },
    dispose: ({ name }) => events.push(`close ${name}`),
  });
  @Controller()
  class Data {
    constructor(
      @Inject('DB') private readonly db: any,
      @InjectProvider('DB') private readonly databases: ObjectProvider<any>,
    ) {}
    @Get() @Preload('DB') name() {
      return this.db.name;
    }
    @Get('slow') @Preload('DB') async slow() {
      await inFlight.pass();
      return this.db.name;
    }
    @Get('maybe') maybe() {
      return { available: this.databases.getIfAvailable() !== undefined };
    }
    @Post('evict') evict() {
      return this.databases.remove();
    }
  }
  const booted = await boot(adapter, {
    options: { scopes: byHeader(limits) },
    controllers: [Data],
    providers: [connection],
  });
  return { ...booted, events, inFlight };
}

onBothAdapters('a keyed scope', (adapter) => {
  it('builds once under parallel first requests, and keeps the keys apart', async () => {
    const connecting = gate();
    const { app, get, events } = await tenantApp(adapter, {}, () => connecting.pass());
    const allArrived = barrier(41);
    app.getHttpServer().on('request', allArrived);

    const answers = Promise.all(times(40, (n) => get('/', as(n % 2 ? 'odd' : 'even'))));
    await allArrived();
    await turns();
    connecting.open();
    expect((await answers).map(({ text }) => text.split('#')[0])).toEqual(
      times(40, (n) => (n % 2 ? 'odd' : 'even')),
    );
    expect(events.toSorted()).toEqual(['open even', 'open odd']);
  });

  it.each(['remove()', 'maxKeys', 'ttl'])(
    'disposes an instance that %s evicts once, after its last user',
    async (cause) => {
      const { get, post, events, inFlight } = await tenantApp(adapter, {
        maxKeys: 1,
        ttl: cause === 'ttl' ? 20 : undefined,
      });
      const slow = get('/slow', as('a'));
      await inFlight.reached;

      if (cause === 'remove()') await post('/evict', undefined, as('a'));
      if (cause === 'maxKeys') await get('/', as('b'));
      await expect.poll(async () => (await get('/', as('a'))).text).not.toBe('a#1');
      expect(events).not.toContain('close a#1');
      inFlight.open();
      expect((await slow).text).toBe('a#1');
      await expect.poll(() => events.filter((event) => event === 'close a#1')).toHaveLength(1);
    },
  );

  it('closes an idle key, and not one that is in use', async () => {
    const { get, events, inFlight } = await tenantApp(adapter, { idleTimeout: 20 });
    const slow = get('/slow', as('busy'));
    await inFlight.reached;
    await get('/', as('idle'));

    await expect.poll(() => events).toEqual(['open busy', 'open idle', 'close idle#2']);
    inFlight.open();
    await slow;
    await expect.poll(() => events).toContain('close busy#1');
  });

  it('stays within maxKeys under a flood, keeps the key in use, and closes the rest at shutdown', async () => {
    const { get, events, close } = await tenantApp(adapter, { maxKeys: 5 });
    const open = () =>
      events.filter((event) => event.startsWith('open')).length -
      events.filter((event) => event.startsWith('close')).length;

    for (let n = 0; n < 100; n++) {
      expect((await get('/', as('regular'))).text).toBe('regular#1');
      await get('/', as(n % 2 ? `flood${n}` : `unknown${n}`));
      expect(open()).toBeLessThanOrEqual(5);
    }
    await close();
    expect(open()).toBe(0);
  });

  it('is not active without a key', async () => {
    const { get, logs, events } = await tenantApp(adapter);
    expect([
      (await get('/')).status,
      (await get('/', as(''))).status,
      (await get('/maybe')).body,
    ]).toEqual([500, 500, { available: false }]);
    expect(logs[0]).toMatch(
      /ScopeNotActiveError: DB is tenant-scoped.*\n.*key\(\) gave no non-empty string/,
    );
    expect(events).toEqual([]);
  });

  it("never gives the second user what a constructor read from the first one's request", async () => {
    @Scoped('tenant')
    class Leaky {
      readonly user: string;
      constructor(@InjectRequest() request: any) {
        this.user = request.headers['x-user'];
      }
    }
    @Controller()
    class Shows {
      constructor(private readonly leaky: Leaky) {}
      @Get() show() {
        return this.leaky.user;
      }
    }
    const { get, logs } = await boot(adapter, {
      options: { scopes: byHeader() },
      controllers: [Shows],
      providers: [Leaky],
    });
    for (const user of ['ada', 'bob'])
      expect((await get('/', { ...as('a'), 'x-user': user })).status).toBe(500);
    expect(logs[1]).toContain('on behalf of Leaky, which is tenant-scoped');
  });

  it('can be a scope of your own', async () => {
    class HourScope {
      hour = 0;
      private store?: BeanStore;
      current() {
        const key = String(this.hour);
        if (this.store?.key !== key) {
          void this.store?.dispose();
          this.store = new BeanStore(key);
        }
        return this.store;
      }
    }
    const ended: string[] = [];
    @Scoped('hour')
    class Visits {
      count = 0;
      constructor(@InjectScopeKey() readonly hour: string) {}
      onScopeDestroy() {
        ended.push(`${this.hour}: ${this.count}`);
      }
    }
    @Controller()
    class Counter {
      constructor(private readonly visits: Visits) {}
      @Get() count() {
        return ++this.visits.count;
      }
    }
    const hour = new HourScope();
    const { get, close } = await boot(adapter, {
      options: { scopes: { hour } },
      controllers: [Counter],
      providers: [Visits],
    });

    expect([(await get('/')).text, (await get('/')).text]).toEqual(['1', '2']);
    hour.hour++;
    expect((await get('/')).text).toBe('1');
    await close();
    expect(ended).toEqual(['0: 2', '1: 1']);
  });
});

describe('shared beans', () => {
  const byAttribute = { tenant: keyedScope({ key: (context) => context.getAttribute('tenant') }) };
  const inTenant = (tenant: unknown, work: (context: any) => unknown) =>
    runInRequestScope(work, { attributes: { tenant } });

  @Scoped('tenant')
  class Settings {
    constructor(@InjectScopeKey() readonly tenant: string) {}
  }

  it('follow the key when it changes within a request, and take only a string', async () => {
    const settings = (
      await compile({ options: { scopes: byAttribute }, providers: [Settings] })
    ).module.get(Settings);
    const seen = await inTenant('a', (context) => [
      settings.tenant,
      context.setAttribute('tenant', 'b'),
      settings.tenant,
    ]);
    expect(seen).toEqual(['a', undefined, 'b']);
    for (const key of [7, ['a'], null])
      await expect(inTenant(key, () => settings.tenant)).rejects.toThrow(ScopeNotActiveError);
  });

  it('use beans of their own key and refresh beans while they are built and disposed', async () => {
    const events: string[] = [];
    @RefreshScope()
    class Credentials {
      secret = 's';
      onScopeDestroy() {
        events.push('credentials closed');
      }
    }
    @Scoped('tenant')
    class Pool {
      constructor(
        private readonly settings: Settings,
        private readonly credentials: Credentials,
      ) {
        events.push(`open ${settings.tenant}`);
      }
      onScopeDestroy() {
        events.push(`close ${this.settings.tenant} with ${this.credentials.secret}`);
      }
    }
    const { module, close, logs } = await compile({
      options: { scopes: byAttribute },
      providers: [Settings, Credentials, Pool],
    });
    for (const tenant of ['a', 'b'])
      await inTenant(tenant, () => Object.keys(module.get(Pool)) && module.get(Credentials).secret);
    await close();
    expect(logs).toEqual([]);
    expect(events).toEqual([
      'open a',
      'open b',
      'close b with s',
      'close a with s',
      'credentials closed',
    ]);
  });

  it('share nothing between two applications that were given one scope object', async () => {
    const scopes = { tenant: keyedScope({ key: () => 'same', maxKeys: 1 }) };
    const apps = [
      await compile({ options: { scopes }, providers: [Settings] }),
      await compile({ options: { scopes }, providers: [Settings] }),
    ];
    const [first, second] = apps.map(({ module }) => module.get(Settings));
    await runInRequestScope(() => Object.assign(first!, { mark: 1 }));
    expect(await runInRequestScope(() => 'mark' in second!)).toBe(false);
  });

  it('are disposed at once when a request ends a scope that it opened itself', async () => {
    const steps = new AsyncLocalStorage<BeanStore>();
    const disposed: string[] = [];
    const provider = scopedProvider({
      provide: 'STEP',
      scope: 'step',
      inject: [SCOPE_KEY],
      useFactory: (key: string) => ({ key }),
      dispose: ({ key }) => disposed.push(key),
    });
    const { module } = await compile({
      options: { scopes: { step: { current: () => steps.getStore() } } },
      providers: [provider],
    });

    await runInRequestScope(async () => {
      for (const key of ['one', 'two']) {
        const store = new BeanStore(key);
        expect(steps.run(store, () => module.get('STEP').key)).toBe(key);
        await store.dispose();
        expect(disposed.at(-1)).toBe(key);
        expect(() => steps.run(store, () => module.get('STEP').key)).toThrow(ScopeEndedError);
      }
    });
  });

  it('start no timer that keeps the process alive', async () => {
    const timers = () =>
      process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
    const scopes = { tenant: keyedScope({ key: () => 'a', ttl: 2 ** 40, idleTimeout: 60_000 }) };
    const providers = [
      Settings,
      scopedProvider({ provide: 'FRESH', scope: 'refresh', ttl: 60_000, useFactory: () => ({}) }),
      scopedProvider({
        provide: 'HANGS',
        scope: 'refresh',
        useFactory: () => new Promise<object>(() => {}),
      }),
    ];
    const { module } = await compile({ options: { scopes, initTimeout: 500 }, providers });
    const before = timers();
    await runInRequestScope(() => [
      module.get(Settings).tenant,
      module.get('FRESH').value,
      expect(() => module.get('HANGS').value).toThrow('before it was ready'),
    ]);
    expect(timers()).toBeLessThanOrEqual(before);
  });
});
