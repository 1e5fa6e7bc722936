import { Controller, Get, Injectable } from '@nestjs/common';
import { RequestCached, RequestScope, runInRequestScope } from 'nestjs-spring-scopes';
import { describe, expect, it } from 'vitest';
import { boot, compile, onBothAdapters } from '../support/app.js';
import { turns } from '../support/signals.js';

@Injectable()
class Lookups {
  calls = 0;
  @RequestCached() async slow(..._args: unknown[]) {
    const call = ++this.calls;
    await turns(1);
    return call;
  }
  @RequestCached() quick() {
    return ++this.calls;
  }
  @RequestCached({ key: (query: { id: number }) => query.id }) byId(_query: { id: number }) {
    return ++this.calls;
  }
  @RequestCached() async flaky() {
    if (++this.calls === 1) throw new Error('first');
    return this.calls;
  }
}

onBothAdapters('@RequestCached()', (adapter) => {
  it('runs a lookup that is called from five places once a request, and again on the next', async () => {
    @Controller()
    class Page {
      constructor(private readonly lookups: Lookups) {}
      @Get() async show() {
        const together = await Promise.all([1, 2, 3].map(() => this.lookups.slow('a')));
        return [...together, await this.lookups.slow('a'), await this.lookups.slow('a')];
      }
    }
    const { get } = await boot(adapter, { controllers: [Page], providers: [Lookups] });
    expect([(await get('/')).body, (await get('/')).body]).toEqual([
      [1, 1, 1, 1, 1],
      [2, 2, 2, 2, 2],
    ]);
  });
});

describe('the request cache', () => {
  it('compares primitives by value and objects by identity, or by key', async () => {
    const lookups = new Lookups();
    const object = {};
    const lists = [[1], [1], ['1'], [1, 2], [object], [object], [{}], [NaN], [NaN], []];
    expect(
      await runInRequestScope(() => Promise.all(lists.map((args) => lookups.slow(...args)))),
    ).toEqual([1, 1, 2, 3, 4, 4, 5, 6, 6, 7]);
    expect(await runInRequestScope(() => [1, 1, 2].map((id) => lookups.byId({ id })))).toEqual([
      8, 8, 9,
    ]);
  });

  it('is separate for each instance and method, and calls through outside a context', async () => {
    const [one, two] = [new Lookups(), Object.assign(new Lookups(), { calls: 10 })];
    expect(
      await runInRequestScope(async () => [
        one.quick(),
        two.quick(),
        await one.slow(),
        one.quick(),
      ]),
    ).toEqual([1, 11, 2, 1]);
    expect([one.quick(), one.quick()]).toEqual([3, 4]);
  });

  it('does not keep a rejection', async () => {
    const lookups = new Lookups();
    await runInRequestScope(async () => {
      await expect(lookups.flaky()).rejects.toThrow('first');
      expect([await lookups.flaky(), await lookups.flaky()]).toEqual([2, 2]);
    });
  });

  it('is dropped when the user changes, by setUser or on the request', async () => {
    const lookups = new Lookups();
    const request: any = {};
    await runInRequestScope(
      (context) => {
        const seen = [lookups.quick()];
        request.user = { id: 1 };
        seen.push(lookups.quick(), lookups.quick());
        context.setUser({ id: 2 });
        expect([...seen, lookups.quick(), lookups.quick()]).toEqual([1, 2, 2, 3, 3]);
      },
      { request },
    );
  });

  it('is the same through a proxy and from inside the bean', async () => {
    @RequestScope()
    class Bean extends Lookups {
      fromInside() {
        return this.quick();
      }
    }
    const bean = (await compile({ providers: [Bean] })).module.get(Bean);
    expect(await runInRequestScope(() => [bean.quick(), bean.fromInside()])).toEqual([1, 1]);
  });
});
