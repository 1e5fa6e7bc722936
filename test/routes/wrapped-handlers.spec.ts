import { Controller, Get, Inject, Module, UseInterceptors } from '@nestjs/common';
import { ControllerAdvice, CurrentUser, RequestContextHolder } from 'nestjs-spring-scopes';
import { ModulesContainer } from '@nestjs/core';
import sinon from 'sinon';
import { expect, it, onTestFinished } from 'vitest';
import { boot, onBothAdapters } from '../support/app.js';
import { failureOf } from '../support/signals.js';

@Controller()
class Me {
  @Get('me') me(@CurrentUser() user: string) {
    return user;
  }
}

@ControllerAdvice()
class Envelope {
  beforeBodyWrite(data: unknown) {
    return { data };
  }
}

const users = { provide: 'users', useValue: { resolveUser: () => 'ann' } };

/** A tool that replaces the handler after ScopeModule has prepared it, and keeps the metadata that `keeps` accepts. */
function wrappedBy(keeps: (key: unknown) => boolean, options = {}) {
  @Module({})
  class Tool {
    constructor(@Inject(ModulesContainer) private readonly modules: any) {}
    configure() {
      const { instance } = [...this.modules.values()]
        .map(({ controllers }) => controllers.get(Me))
        .find(Boolean);
      const { me } = instance;
      instance.me = (...args: unknown[]) => me.apply(instance, args);
      for (const key of Reflect.getMetadataKeys(me).filter(keeps))
        Reflect.defineMetadata(key, Reflect.getMetadata(key, me), instance.me);
    }
  }
  return {
    options: { currentUser: 'users', ...options },
    imports: [Tool],
    controllers: [Me],
    providers: [users, Envelope],
  };
}

onBothAdapters('a handler that another tool wraps', (adapter) => {
  it('keeps its resolvers and advice if the metadata is copied', async () => {
    const { get, logs } = await boot(
      adapter,
      wrappedBy(() => true),
    );
    expect([(await get('/me')).body, logs]).toEqual([{ data: 'ann' }, []]);
  });

  it('is refused if its guards were dropped', async () => {
    const { get, logs } = await boot(
      adapter,
      wrappedBy((key) => key !== '__guards__'),
    );
    expect((await get('/me')).status).toBe(500);
    expect(logs.join()).toContain('Me.me() was called before its advice, filling and resolvers');
  });

  it('is named at boot, and refused, if it can no longer be recognised', async () => {
    const keeps = (key: unknown) => typeof key === 'string';
    const { get, logs } = await boot(adapter, wrappedBy(keeps));
    expect(logs).toEqual([expect.stringMatching(/^warn: Me.me\(\) was replaced/)]);
    expect((await get('/me')).status).toBe(500);

    const { message } = await failureOf(() => boot(adapter, wrappedBy(keeps, { strict: true })));
    expect(message).toMatch(/was replaced[^]*strict/);
  });
});

onBothAdapters('an interceptor', (adapter) => {
  const through = (interceptor: any, options = {}) => {
    @Controller()
    class Ids {
      @Get() @UseInterceptors(interceptor) show() {
        return RequestContextHolder.current().id;
      }
    }
    return boot(adapter, {
      options: { requestId: { header: 'x-id' }, ...options },
      controllers: [Ids],
    });
  };

  class Passing {
    intercept(_host: unknown, next: any) {
      return next.handle();
    }
  }

  it('keeps each queued request in its own context behind a proxy', async () => {
    class Queueing {
      #queue: (() => void)[] = [];
      intercept(_host: unknown, next: any) {
        return new Promise((resolve) => {
          if (this.#queue.push(() => resolve(next.handle())) === 3)
            for (const run of this.#queue) run();
        });
      }
    }
    const instrumented = new Proxy(new Queueing(), {
      get: (target: any, key) => (key === 'intercept' ? target[key].bind(target) : target[key]),
    });
    const { get } = await through(instrumented);
    const answers = await Promise.all([get('/'), get('/'), get('/')]);
    expect(answers.map(({ text }) => text)).toEqual(answers.map(({ headers }) => headers['x-id']));
  });

  it('goes on counting for a spy on its instance', async () => {
    const interceptor: any = new Passing();
    sinon.spy(interceptor, 'intercept');
    const { get } = await through(interceptor);
    await get('/');
    await get('/');
    expect(interceptor.intercept.callCount).toBe(2);
    sinon.assert.calledOn(interceptor.intercept, interceptor);
  });

  it('calls a spy that is put on its class after the boot', async () => {
    const { get } = await through(Passing);
    const spy = sinon.spy(Passing.prototype, 'intercept');
    onTestFinished(() => spy.restore());
    await get('/');
    expect(spy.callCount).toBe(1);
  });

  it('is named at boot if it is frozen', async () => {
    const { get, logs } = await through(Object.freeze(new Passing()));
    expect(logs).toEqual([
      expect.stringContaining('The interceptor Passing of Ids.show() is frozen'),
    ]);
    expect((await get('/')).status).toBe(200);
  });
});
