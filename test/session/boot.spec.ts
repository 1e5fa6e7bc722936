import { Controller, Get, Module } from '@nestjs/common';
import { readdirSync, readFileSync } from 'node:fs';
import { endSessionBeans, saveSessionBeans, SessionLock, SessionScope } from 'nestjs-spring-scopes';
import { RedisSessionBeanStore } from 'nestjs-spring-scopes/redis';
import { describe, expect, it } from 'vitest';
import { type AppSpec, boot } from '../support/app.js';
import { failureOf } from '../support/signals.js';

const client = { eval: () => Promise.reject(new Error('Booting needs no Redis.')) };
const store = new RedisSessionBeanStore(client);
const bootError = async (spec: AppSpec) => (await failureOf(() => boot('express', spec))).message;

function cartClass(name?: string) {
  @SessionScope({ name })
  class Cart {}
  return Cart;
}

describe('setting up sessions', () => {
  it('refuses two beans with one stored name, until one is given another', async () => {
    @Module({ providers: [cartClass()] })
    class Wishes {}
    expect(await bootError({ imports: [Wishes], providers: [cartClass()] })).toMatch(
      /Two session beans are stored as "Cart".*Wishes.*\n.*@SessionScope\(\{ name \}\)/,
    );
    expect(
      (await boot('express', { imports: [Wishes], providers: [cartClass('basket')] })).logs,
    ).toEqual([]);
  });

  it('refuses a bean with only one of the two state hooks', async () => {
    @SessionScope()
    class Half {
      toSessionState() {}
    }
    expect(await bootError({ providers: [Half] })).toContain(
      'Half has only one of toSessionState()',
    );
  });

  it('warns of #private fields, with a store only', async () => {
    @SessionScope()
    class Secretive {
      #count = 0;
      next() {
        return ++this.#count;
      }
    }
    const providers = [Secretive];
    expect((await boot('express', { providers })).logs).toEqual([]);
    expect((await boot('express', { providers, options: { session: { store } } })).logs).toEqual([
      expect.stringContaining('Secretive has #private fields'),
    ]);
  });

  it('refuses @SessionLock() without the module', async () => {
    @Controller()
    class Till {
      @SessionLock() @Get() pay() {}
    }
    expect(await bootError({ options: null, controllers: [Till] })).toContain(
      'ScopeModule.forRoot()',
    );
  });

  it.each([
    [{ store: client }, '"store" must be a SessionBeanStore'],
    [{ ttl: 0 }, '"ttl" must be a whole number of milliseconds'],
    [{ ttl: Infinity }, '"ttl" must be'],
    [{ key: 'id' }, '"key" must be a function'],
    [{ lockTtl: 0.5 }, '"lockTtl" must be'],
    [{ lockTimeout: -1 }, '"lockTimeout" must be'],
    [{ maxStateSize: '1kb' }, '"maxStateSize" must be'],
    [{ store, maxSessions: 5 }, 'With a store, remove it'],
    [{ secret: 'x' }, 'has no option "secret"'],
  ])('refuses bad options (%#)', async (session: any, message) => {
    expect(await bootError({ options: { session } })).toContain(message);
  });

  it.each([
    ['redis://localhost', {}, 'an ioredis or redis client'],
    [client, { prefix: '{app}:' }, 'without braces'],
    [client, { timeout: 0 }, '"timeout" must be'],
  ])('refuses a bad Redis store (%#)', (given: any, options, message) => {
    expect(() => new RedisSessionBeanStore(given, options)).toThrow(message);
  });

  it('refuses to save or end beans where there is no request or no session', async () => {
    @Controller()
    class Door {
      @Get() leave() {
        return endSessionBeans();
      }
    }
    const { get, logs } = await boot('express', { controllers: [Door] });
    await expect(saveSessionBeans()).rejects.toMatchObject({ name: 'ScopeNotActiveError' });
    expect((await get('/')).status).toBe(500);
    expect(logs.join()).toContain('in a request with no session');
  });

  it('imports neither a Redis client nor a session library', () => {
    const source = new URL('../../src/', import.meta.url);
    const importing = readdirSync(source, { recursive: true, encoding: 'utf8' })
      .filter((name) => name.endsWith('.ts'))
      .filter((name) =>
        /(from |import\()'(ioredis|redis|express-session|@fastify\/session)'/.test(
          readFileSync(new URL(name, source), 'utf8'),
        ),
      );
    expect(importing).toEqual([]);
  });
});
