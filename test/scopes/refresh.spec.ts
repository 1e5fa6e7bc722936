import { Controller, Get, Post } from '@nestjs/common';
import {
  InjectProvider,
  InjectRequest,
  ObjectProvider,
  RefreshScope,
  RequestContextHolder,
  RequestScope,
  runInRequestScope,
  ScopeEndedError,
} from 'nestjs-spring-scopes';
import { describe, expect, it } from 'vitest';
import { boot, compile, onBothAdapters } from '../support/app.js';
import { gate, signal, turns } from '../support/signals.js';

function rotatingClient(ttl?: number) {
  const closed: number[] = [];
  let built = 0;
  @RefreshScope({ ttl })
  class Client {
    readonly generation = ++built;
    onScopeDestroy() {
      closed.push(this.generation);
    }
  }
  const inFlight = gate();
  @Controller()
  class Payments {
    constructor(
      private readonly client: Client,
      @InjectProvider(Client) private readonly clients: ObjectProvider<Client>,
    ) {}
    @Get() current() {
      return this.client.generation;
    }
    @Get('slow') async slow() {
      const before = this.client.generation;
      await inFlight.pass();
      return [before, this.client.generation];
    }
    @Post('rotate') rotate() {
      return this.clients.remove();
    }
  }
  return {
    Client,
    Payments,
    closed,
    inFlight,
    spec: { controllers: [Payments], providers: [Client] },
  };
}

onBothAdapters('the refresh scope', (adapter) => {
  it('rebuilds on demand, while a request in flight finishes on the old instance', async () => {
    const { spec, closed, inFlight } = rotatingClient();
    const { get, post, close } = await boot(adapter, spec);

    const slow = get('/slow');
    await inFlight.reached;
    expect((await get('/')).text).toBe('1');
    await post('/rotate');
    expect([(await get('/')).text, closed]).toEqual(['2', []]);
    inFlight.open();
    expect((await slow).body).toEqual([1, 1]);
    await expect.poll(() => closed).toEqual([1]);
    await close();
    expect(closed).toEqual([1, 2]);
  });

  it('rebuilds after its ttl, and closes an instance that nobody holds', async () => {
    const { spec, closed, inFlight } = rotatingClient(20);
    const { get } = await boot(adapter, spec);

    const slow = get('/slow');
    await inFlight.reached;
    await expect.poll(async () => (await get('/')).text).not.toBe('1');
    await expect.poll(() => closed).toContain(2);
    expect(closed).not.toContain(1);
    inFlight.open();
    expect((await slow).body).toEqual([1, 1]);
    await expect.poll(() => closed).toContain(1);
  });

  it('refuses a constructor that reads the request, for every user', async () => {
    @RefreshScope()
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
    const { get, logs } = await boot(adapter, { controllers: [Shows], providers: [Leaky] });
    expect([
      (await get('/', { 'x-user': 'ada' })).status,
      (await get('/', { 'x-user': 'bob' })).status,
    ]).toEqual([500, 500]);
    expect(logs[0]).toMatch(
      /"headers" was read on behalf of Leaky, which is refresh-scoped\.\n.*@InjectScopeKey/,
    );
  });
});

describe('a refresh bean', () => {
  it('sees the caller in its methods, and nobody in its set-up, timers and disposer', async () => {
    const user = () => RequestContextHolder.currentOrUndefined()?.user ?? 'nobody';
    const seen: unknown[] = [];
    const ticked = signal();
    @RequestScope()
    class Short {
      value = 1;
    }
    @RefreshScope()
    class Shared {
      constructor(private readonly short: Short) {
        setTimeout(() => ticked.fire(void seen.push(`timer: ${user() as string}`)));
      }
      onScopeInit() {
        expect(() => this.short.value).toThrow(/^Short is request-scoped, .* on behalf of Shared/);
      }
      call() {
        seen.push(`method: ${user() as string} ${this.short.value}`);
      }
      onScopeDestroy() {
        seen.push(`disposer: ${user() as string}`);
      }
    }
    const { module, close } = await compile({ providers: [Short, Shared] });
    await runInRequestScope(() => (module.get(Shared).call(), ticked.fired), { user: 'ada' });
    await runInRequestScope(close, { user: 'ada' });
    expect(seen).toEqual(['method: ada 1', 'timer: nobody', 'disposer: nobody']);
  });

  it('is rebuilt once when several of its users all remove it, and each then gets the new one', async () => {
    const { Client, Payments, spec, closed } = rotatingClient();
    const { module } = await compile(spec);
    const [client, clients] = [module.get(Client), (module.get(Payments) as any).clients];
    const retrying = async (delay: number) => {
      const first = client.generation;
      await turns(delay);
      await clients.remove();
      return [first, client.generation, closed.length];
    };
    expect(
      await Promise.all([1, 3].map((delay) => runInRequestScope(() => retrying(delay)))),
    ).toEqual([
      [1, 2, 0],
      [1, 2, 0],
    ]);
    expect(closed).toEqual([1]);
  });

  it('works outside any request, until shutdown, after which one lasts only as long as its user', async () => {
    const { Client, spec, closed } = rotatingClient();
    const { module, close } = await compile(spec);
    const client = module.get(Client);
    expect(client.generation).toBe(1);
    await close();
    expect(() => client.generation).toThrow(ScopeEndedError);
    expect(await runInRequestScope(() => [client.generation, client.generation])).toEqual([2, 2]);
    expect(closed).toEqual([1, 2]);
  });
});
