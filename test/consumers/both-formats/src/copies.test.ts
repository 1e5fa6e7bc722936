import { NestFactory } from '@nestjs/core';
import * as esm from 'nestjs-spring-scopes';
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { main as commonjs } from './commonjs.cjs';
import { checkMainJob } from './main-job.js';

void test('the two builds are separate copies with the same exports', () => {
  assert.notEqual(esm.ScopeModule, commonjs.ScopeModule);
  assert.deepEqual(Object.keys(commonjs).sort(), Object.keys(esm).sort());
});

const mixes = [
  {
    name: 'ESM module, CommonJS app',
    host: esm,
    guest: commonjs,
    load: () => import('./shop.cjs'),
  },
  {
    name: 'CommonJS module, ESM app',
    host: commonjs,
    guest: esm,
    load: () => import('./shop.mjs'),
  },
];

for (const { name, host, guest, load } of mixes) {
  void test(`${name}: beans and decorators work, and errors are recognised`, async () => {
    const { ShopModule, Tenant } = await load();
    const app = await NestFactory.create(
      { module: class AppModule {}, imports: [host.ScopeModule.forRoot(), ShopModule] },
      { logger: ['error'], abortOnError: false },
    );
    assert.throws(() => app.get(Tenant).id, guest.ScopeNotActiveError);
    await checkMainJob(app);
  });

  void test(`${name}: there is one context`, async () => {
    const key = guest.createAttributeKey<number>(name, { propagate: true });
    const ended = await host.runInRequestScope((context) => {
      assert.equal(guest.RequestContextHolder.current(), context);
      context.setAttribute(key, 7);
      assert.deepEqual(host.snapshotContext().attributes, { [name]: 7 });
      return context;
    });
    assert.throws(
      () => ended.getAttribute(key),
      (error) =>
        error instanceof guest.ScopeEndedError &&
        error instanceof guest.ScopeError &&
        !(error instanceof guest.ScopeNotActiveError),
    );
  });
}
