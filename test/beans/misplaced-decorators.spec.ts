import { Controller, Get, Injectable, Module } from '@nestjs/common';
import {
  Background,
  InjectProvider,
  Preload,
  PrototypeScope,
  RequestCached,
  RequestScope,
  SessionScope,
  WithRequestScope,
} from 'nestjs-spring-scopes';
import { describe, expect, it } from 'vitest';
import { compile } from '../support/app.js';
import { failureOf } from '../support/signals.js';

@RequestScope()
class Bean {}

const PLACES = {
  class: 'the class Host',
  method: 'Host.method',
  generator: 'Host.generator',
  getter: 'Host.getter',
  property: 'Host.property',
  'static method': 'Host.make',
  'static property': 'Host.shared',
  parameter: 'parameter 0 of Host.method()',
  'constructor parameter': 'parameter 0 of Host.constructor()',
};
type Place = keyof typeof PLACES;

function hostWith(decorator: any, place: Place) {
  const at = (here: Place): any => (here === place ? decorator : () => {});
  @at('class')
  class Host {
    @at('static property') static shared: unknown;
    @at('property') property: unknown;
    constructor(@at('constructor parameter') _bean: Bean) {}
    @at('static method') static make() {}
    @at('method') method(@at('parameter') _value: unknown) {}
    @at('generator') async *generator() {}
    @at('getter') get getter() {
      return 1;
    }
  }
  return Host;
}

async function logsOf(spec: any) {
  const { module, logs } = await compile({ ...spec, providers: [Bean, ...(spec.providers ?? [])] });
  await module.init();
  return logs;
}

describe.each<[string, () => unknown, Place[]]>([
  ['@RequestScope()', RequestScope, ['class']],
  ['@SessionScope()', SessionScope, ['class']],
  ['@PrototypeScope()', PrototypeScope, ['class']],
  ['@InjectProvider()', () => InjectProvider(Bean), ['property', 'constructor parameter']],
  ['@Preload()', () => Preload(Bean), []],
  ['@Background()', Background, ['method', 'static method']],
  ['@RequestCached()', RequestCached, ['method', 'static method']],
  ['@WithRequestScope()', WithRequestScope, ['method', 'static method']],
])('%s on a provider', (name, make, fitting) => {
  const wraps = fitting.includes('method');

  it.each(Object.keys(PLACES) as Place[])('works or is named: %s', async (place) => {
    const named = expect.stringContaining(`is on ${PLACES[place]},`);
    if (wraps && !fitting.includes(place) && place !== 'generator') {
      expect((await failureOf(() => hostWith(make(), place))).message).toEqual(named);
      return;
    }
    const logs = await logsOf({ providers: [hostWith(make(), place)] });
    expect(logs, name).toEqual(fitting.includes(place) ? [] : [named]);
  });
});

describe('at boot', () => {
  it('@Preload() is quiet wherever it works, in either order and through a base class', async () => {
    @Preload(Bean)
    class Base {}
    @Controller()
    class Routes extends Base {
      @Preload(Bean) @Get('a') a() {}
      @Get('b') @Preload(Bean) b() {}
    }
    @Injectable()
    class Jobs {
      @Preload(Bean) @WithRequestScope() a() {}
      @WithRequestScope() @Preload(Bean) b() {}
      @WithRequestScope() @Preload(Bean) static c() {}
    }
    expect(await logsOf({ controllers: [Routes], providers: [Jobs] })).toEqual([]);
  });

  it("@Preload() works and is quiet around another tool's wrapper that copies nothing", async () => {
    const wrapped: MethodDecorator = (_target, _key, descriptor: any) => {
      const method = descriptor.value;
      descriptor.value = function () {
        return method.call(this);
      };
    };
    @RequestScope()
    class Slow {
      state = 'new';
      async onScopeInit() {
        this.state = 'ready';
      }
    }
    @Injectable()
    class Jobs {
      constructor(readonly slow: Slow) {}
      @wrapped @WithRequestScope() @Preload(Slow) a() {
        return this.slow.state;
      }
      @Preload(Slow) @wrapped @WithRequestScope() b() {
        return this.slow.state;
      }
      @WithRequestScope() @wrapped @Preload(Slow) c() {
        return this.slow.state;
      }
    }
    const { module, logs } = await compile({ providers: [Slow, Jobs] });
    await module.init();
    const jobs = module.get(Jobs);
    const states = [jobs.a(), jobs.b(), jobs.c()].map((state) => Promise.resolve(state));
    expect([await Promise.all(states), logs]).toEqual([['ready', 'ready', 'ready'], []]);
  });

  it('an async key of @RequestCached() is named', async () => {
    const Host = hostWith(RequestCached({ key: async () => 1 }), 'method');
    expect(await logsOf({ providers: [Host] })).toEqual([
      expect.stringContaining('Host.method has an async key'),
    ]);
  });

  it('strict makes it an error, in the application that has the class only', async () => {
    const Host = hostWith(RequestScope(), 'method');
    const options = { strict: true };
    expect(await logsOf({ options })).toEqual([]);
    const { module, closeThrough } = await compile({ options, providers: [Bean, Host] });
    closeThrough({ close: () => module.close().catch(() => {}) });
    await expect(module.init()).rejects.toThrow(/Host.method/);
  });

  it('a scoped module is refused as a module', async () => {
    @RequestScope()
    @Module({})
    class Feature {}
    await expect(compile({ imports: [Feature] })).rejects.toThrow(/^Feature is a module/);
  });
});
