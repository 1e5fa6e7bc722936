import { Module } from '@nestjs/common';
import { NestContainer } from '@nestjs/core';
import { scopedProvider, ScopeModule } from 'nestjs-spring-scopes';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { compile } from '../support/app.js';
import { failureOf } from '../support/signals.js';

it('says which Nest it needs when it is loaded beside Nest 9 or older', async () => {
  const prototype: any = NestContainer.prototype;
  const { replaceModule } = prototype;
  delete prototype.replaceModule;
  onTestFinished(() => void (prototype.replaceModule = replaceModule));
  vi.resetModules();
  const error = await failureOf(() => import('nestjs-spring-scopes'));
  expect(error.message).toContain('needs Nest 10.4 or later');
});

describe('dynamic modules, which Nest 10 knows by their JSON', () => {
  it('leaves what the options hold unread', async () => {
    const read = vi.fn();
    const client = Object.defineProperty({}, 'socket', { enumerable: true, get: read });
    const tenant = { current: () => undefined, client };
    await compile({ options: { scopes: { tenant } } });
    expect(read).not.toHaveBeenCalled();
  });

  const keyed = (id: string) => ({ session: { key: () => id } });
  it.each([
    ['forRoot', (id: string) => ScopeModule.forRoot(keyed(id))],
    ['forRootAsync', (id: string) => ScopeModule.forRootAsync({ useFactory: () => keyed(id) })],
  ])('refuses a second %s whose options only look the same', async (_, root) => {
    const error = await failureOf(async () => {
      const { module } = await compile({ options: null, imports: [root('a'), root('b')] });
      await module.init();
    });
    expect(error.message).toContain('ScopeModule is set up 2 times');
  });

  it('takes one result of forRoot that two modules import as one', async () => {
    const root = ScopeModule.forRoot();
    @Module({ imports: [root] })
    class Feature {}
    const { module, logs } = await compile({ options: null, imports: [root, Feature] });
    await module.init();
    expect(logs).toEqual([]);
  });
});

it('keeps apart two dynamic modules that differ only in a scoped provider', async () => {
  @Module({})
  class Feature {}
  class Cash {}
  class Card {}
  const imports = [Cash, Card].map((useClass) => ({
    module: Feature,
    providers: [scopedProvider({ provide: 'PAYMENT', scope: 'request', useClass })],
  }));
  const { module } = await compile({ imports });
  expect(new Set(module.get('PAYMENT', { each: true })).size).toBe(2);
});
