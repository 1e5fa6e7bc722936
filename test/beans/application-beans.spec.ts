import { Module } from '@nestjs/common';
import {
  ApplicationBeans,
  BeanStore,
  provideScope,
  RequestContextHolder,
  RequestScope,
  runInRequestScope,
  Scoped,
  type UnsharedScope,
} from 'nestjs-spring-scopes';
import { describe, expect, it } from 'vitest';
import { compile } from '../support/app.js';

describe('ApplicationBeans', () => {
  @RequestScope()
  class PerRequest {}
  class Single {}
  @Module({ providers: [PerRequest, Single] })
  class Private {}

  it('shows and gives the real instances of any module', async () => {
    const module = await (await compile({ imports: [Private] })).module.init();
    const beans = module.get(ApplicationBeans);
    const shown: object[] = [];
    for (const token of [PerRequest, Single])
      beans.onEachInstance(token, (each) => shown.push(each));
    const get = () => runInRequestScope(() => beans.providerOf(PerRequest).getObject());
    const given = [beans.providerOf(Single).getObject(), await get(), await get()];

    expect(shown.map((each) => given.indexOf(each))).toEqual([0, 1, 2]);
    expect(() => beans.providerOf('absent')).toThrow('absent, which no module provides');
  });

  it('is known from the current context', async () => {
    const module = await (await compile({})).module.init();

    expect(ApplicationBeans.current()).toBeUndefined();
    expect(await runInRequestScope(() => ApplicationBeans.current())).toBe(
      module.get(ApplicationBeans),
    );
  });
});

describe('provideScope()', () => {
  @Scoped('step')
  class Step {
    readonly id = RequestContextHolder.currentOrUndefined()?.id;
  }

  async function idSeenWith(unshared: UnsharedScope | undefined, options = {}) {
    const store = new BeanStore();
    const providers = [Step, provideScope('step', { unshared, current: () => store })];
    const module = await (await compile({ providers, options })).module.init();
    return runInRequestScope(() => module.get(Step).id, { id: 'job' });
  }

  it('brings a scope whose beans see no request', async () => {
    expect(await idSeenWith(undefined)).toBeUndefined();
  });

  it('lets them see it if the scope is not shared', async () => {
    let built = 0;
    const build = <T>(create: () => T) => (built++, create());

    expect([await idSeenWith({ inactiveAdvice: '', build }), built]).toEqual(['job', 1]);
  });

  it("gives way to the application's own scope of that name", async () => {
    const scopes = {
      step: { current: () => undefined, unshared: { inactiveAdvice: 'Begin a step.' } },
    };

    await expect(idSeenWith(undefined, { scopes })).rejects.toThrow('Begin a step.');
  });

  it('refuses what is no scope', () => {
    expect(() => provideScope('step', {} as any)).toThrow('provideScope()');
  });
});
