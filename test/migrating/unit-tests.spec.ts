import { Inject, Injectable } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { InjectRequest, RequestScope, runInRequestScope } from 'nestjs-spring-scopes';
import { describe, expect, it, vi } from 'vitest';
import { type AppSpec, compile } from '../support/app.js';
import { expectPair } from './pair.js';

const mocks: [string, (request: object, providers: any[]) => AppSpec][] = [
  [
    'among its providers',
    (useValue, providers) => ({ providers: [...providers, { provide: REQUEST, useValue }] }),
  ],
  [
    'as an override',
    (request, providers) => ({
      providers,
      override: (builder) => builder.overrideProvider(REQUEST).useValue(request),
    }),
  ],
];

describe.each(mocks)('a unit test with REQUEST %s', (_name, mock) => {
  it.each([true, false])('passes unchanged (ScopeModule: %s)', async (withModule) => {
    await expectPair(
      async (side) => {
        const request = { user: 'ann' };
        @side.PerRequest()
        class Session {
          @Inject('DB') db: any;
          constructor(@Inject(REQUEST) readonly request: any) {}
          name() {
            return `${this.request.user} in ${this.db.name}`;
          }
        }
        @Injectable()
        class Greeter {
          constructor(readonly session: Session) {}
        }
        const useFactory = async ({ user }: any) => ({ name: `${user}'s` });
        const db = side.factory({ provide: 'DB', inject: [REQUEST], useFactory });
        const { module } = await compile({
          options: withModule ? side.options : null,
          ...mock(request, [Session, Greeter, db]),
        });
        const { session } = await module.resolve(Greeter);
        const first = session.name();
        request.user = 'bob';
        const second = session.name();
        vi.spyOn(session, 'name').mockReturnValue('a spy');
        return [first, second, session.name(), session.request === request];
      },
      ["ann in ann's", "bob in ann's", 'a spy', true],
    );
  });

  it('gives the mock to @InjectRequest(), except in a context that has a request', async () => {
    @Injectable()
    class Singleton {
      constructor(@InjectRequest() readonly request: any) {}
    }
    @RequestScope()
    class Bean {
      constructor(@Inject(REQUEST) readonly request: any) {}
    }
    const { module } = await compile(mock({ user: 'mock' }, [Singleton, Bean]));
    const users = () => [module.get(Singleton).request.user, module.get(Bean).request.user];
    expect([
      users(),
      await runInRequestScope(users),
      await runInRequestScope(users, { request: { user: 'real' } }),
    ]).toEqual(['mock', 'mock', 'real'].map((user) => [user, user]));
  });
});

it('still needs ScopeModule, and a context, where REQUEST is not mocked', async () => {
  @RequestScope()
  class Bean {
    constructor(@Inject(REQUEST) readonly request: any) {}
  }
  await expect(compile({ options: null, providers: [Bean] })).rejects.toThrow(/needs ScopeModule/);
  const { module } = await compile({ providers: [Bean] });
  expect(() => module.get(Bean).request).toThrow(/outside a request/);
});
