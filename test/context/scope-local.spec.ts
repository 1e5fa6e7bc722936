import {
  bindToScope,
  RefreshScope,
  type RequestContext,
  RequestContextHolder,
  runInBackground,
  runInRequestScope,
  ScopeLocal,
  scopedProvider,
} from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { compile } from '../support/app.js';
import { turns } from '../support/signals.js';

const local = new ScopeLocal<string>();
const read = () => local.get();

it('follows each call through its awaits, beside other locals', async () => {
  const other = new ScopeLocal<number>();
  const seen = ['a', 'b'].map((value) =>
    local.run(value, () => other.run(1, () => turns().then(() => [read(), other.get()]))),
  );

  expect(read()).toBeUndefined();
  expect(await Promise.all(seen)).toEqual([
    ['a', 1],
    ['b', 1],
  ]);
});

it('keeps the context, and goes with a bound callback', async () => {
  await runInRequestScope((context) => {
    const bound = local.run('a', () => bindToScope(() => [read(), RequestContextHolder.current()]));

    expect(local.run('b', bound)).toEqual(['a', context]);
  });
});

it("is not set in a new context, in background work or at the context's end", async () => {
  const seen: unknown[] = [];
  await runInRequestScope((context) =>
    local.run('a', async () => {
      context.onComplete(() => seen.push(read()));
      seen.push(await runInRequestScope(read), await runInBackground(read));
    }),
  );

  expect(seen).toEqual([undefined, undefined, undefined]);
});

it("is set while a request's bean is built, and not while a shared one is", async () => {
  @RefreshScope()
  class Shared {
    readonly seen = read();
  }
  const own = scopedProvider({
    provide: 'own',
    scope: 'request',
    useFactory: () => ({ seen: read() }),
  });
  const module = await (await compile({ providers: [Shared, own] })).module.init();
  const use = () => [module.get('own').seen, module.get(Shared).seen];

  expect(await runInRequestScope(() => local.run('a', use))).toEqual(['a', undefined]);
});

it('does not make a currentUser provider wait for itself', async () => {
  class Users {
    async resolveUser(context: RequestContext) {
      await turns(1);
      return { before: await local.run('a', () => context.resolveUser()) };
    }
  }
  await (await compile({ options: { currentUser: Users }, providers: [Users] })).module.init();

  expect(await runInRequestScope((context) => context.resolveUser())).toEqual({
    before: undefined,
  });
});
