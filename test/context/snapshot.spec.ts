import { Controller, Get, Injectable, UseGuards } from '@nestjs/common';
import { readFileSync } from 'node:fs';
import {
  createAttributeKey,
  RequestContextHolder,
  runInRequestScope,
  ScopeEndedError,
  ScopeError,
  ScopeNotActiveError,
  snapshotContext,
  bindToScope,
} from 'nestjs-spring-scopes';
import { describe, expect, it } from 'vitest';
import { boot, onBothAdapters } from '../support/app.js';
import { failureOf, times } from '../support/signals.js';
import { ISOLATED } from '../platforms/support/isolation.js';
import { names } from '../platforms/support/overlapping-units.js';
import { startWorker } from '../platforms/support/start-worker.js';

const TENANT = createAttributeKey<string>('tenant', { propagate: true });
const TRACE = createAttributeKey<any>('trace', { propagate: true });
const ROLE = createAttributeKey<string>('role');

const fixture = () =>
  JSON.parse(readFileSync(new URL('../fixtures/snapshot-format-1.json', import.meta.url), 'utf8'));
const withAttributes = (attributes: unknown) => ({ ...fixture(), attributes });
const nested = (depth: number): unknown => (depth === 0 ? 1 : [nested(depth - 1)]);

describe('a snapshot', () => {
  it('of format 1 is restored, and written again unchanged', async () => {
    const restored = await runInRequestScope(
      (context) => [context.id, context.getAttribute(TENANT), snapshotContext()],
      { snapshot: fixture() },
    );
    expect(restored).toEqual([fixture().id, 'acme', fixture()]);
  });

  it('holds neither the user nor an attribute that is not marked', async () => {
    const options = { id: 'r1', user: 'ada', attributes: { tenant: 'acme', role: 'admin' } };
    expect(await runInRequestScope(snapshotContext, options)).toStrictEqual({
      version: 1,
      id: 'r1',
      attributes: { tenant: 'acme' },
    });
  });

  it('sets neither the user nor an attribute that is not marked', async () => {
    const attributes = JSON.parse('{"role":"admin","user":"eve","__proto__":{"tenant":"x"}}');
    const snapshot = { ...withAttributes(attributes), user: 'eve', request: { user: 'eve' } };
    const seen = await runInRequestScope(
      async (context) => [
        await context.resolveUser(),
        context.request,
        ...[ROLE, TENANT, 'user'].map((key) => context.getAttribute(key)),
      ],
      { snapshot },
    );
    expect(seen).toEqual(times(5, () => undefined));
  });

  it('shares no object with the contexts on either side', async () => {
    const trace = { depth: 1 };
    const snapshot = await runInRequestScope(snapshotContext, { attributes: { trace } });
    trace.depth = 2;
    await runInRequestScope((context) => context.getAttribute(TRACE).depth++, { snapshot });
    expect(snapshot.attributes).toEqual({ trace: { depth: 1 } });
  });

  it('gives way to an id and attributes that are passed beside it', async () => {
    const options = { snapshot: fixture(), id: 'mine', attributes: { tenant: 'globex' } };
    expect(await runInRequestScope(snapshotContext, options)).toMatchObject({
      id: 'mine',
      attributes: { tenant: 'globex', trace: { depth: 2 } },
    });
  });

  it.each<[string, unknown, RegExp]>([
    ['null', null, /not an object/],
    ['JSON text', JSON.stringify(fixture()), /parse JSON text first/],
    ['an array', [], /not an object/],
    ['without a version', { ...fixture(), version: undefined }, /no valid format version/],
    ['with a version in text', { ...fixture(), version: '1' }, /no valid format version/],
    ['newer', { version: 2 }, /format 2.*up to format 1.*Upgrade/],
    ['with a line break in its id', { ...fixture(), id: 'a\nb' }, /its id is not/],
    ['with a long id', { ...fixture(), id: 'a'.repeat(129) }, /its id is not/],
    ['without attributes', withAttributes(undefined), /attributes are not an object/],
    ['oversized', withAttributes({ tenant: 'a'.repeat(8192) }), /more than 8192 bytes/],
    ['oversized in bytes only', withAttributes({ tenant: 'é'.repeat(5000) }), /8192 bytes/],
    ['oversized in a key', withAttributes({ trace: { ['k'.repeat(9000)]: 1 } }), /8192 bytes/],
    ['nested too deeply', withAttributes({ trace: nested(17) }), /"trace" is nested more than 16/],
    ['with a Date', withAttributes({ trace: new Date() }), /"trace" is not plain JSON/],
  ])('that is %s is refused before any work', async (_name, snapshot, message) => {
    let ran = false;
    const error = await failureOf(() => runInRequestScope(() => (ran = true), { snapshot }));
    expect(error).toBeInstanceOf(ScopeError);
    expect(error.message).toMatch(message);
    expect(ran).toBe(false);
  });

  it('is not made of what could not be restored', async () => {
    const cycle: any = {};
    cycle.self = cycle;
    for (const trace of [new Map(), 1n, NaN, cycle, 'a'.repeat(9000)]) {
      await expect(runInRequestScope(snapshotContext, { attributes: { trace } })).rejects.toThrow(
        /snapshotContext\(\) cannot carry this context/,
      );
    }
  });

  it('is not made outside a context, or after its end', async () => {
    expect(snapshotContext).toThrow(ScopeNotActiveError);
    expect(await runInRequestScope(() => bindToScope(snapshotContext))).toThrow(ScopeEndedError);
  });

  it('continues the id and attributes of 200 overlapping units in a worker thread', async () => {
    const ask = startWorker();
    const results = await Promise.all(
      names.map((name) =>
        runInRequestScope(() => ask({ name, snapshot: snapshotContext() }), {
          id: name,
          user: 'ada',
          attributes: { tenant: `tenant of ${name}` },
        }),
      ),
    );
    expect(results).toEqual(names.map((id) => ({ id, tenant: `tenant of ${id}` })));
    expect(await ask({})).toEqual(ISOLATED);
  }, 90_000);
});

onBothAdapters('an outgoing HTTP call', (adapter) => {
  function contextHeaders(): Record<string, string> {
    const context = RequestContextHolder.current();
    const tenant = context.getAttribute(TENANT);
    return { 'x-request-id': context.id, ...(tenant && { 'x-tenant': tenant }) };
  }

  @Injectable()
  class TenantGuard {
    canActivate(): boolean {
      const context = RequestContextHolder.current();
      const tenant = context.request.headers['x-tenant'];
      if (typeof tenant === 'string') context.setAttribute(TENANT, tenant);
      return true;
    }
  }

  it('carries the id and the tenant to another application', async () => {
    @Controller()
    @UseGuards(TenantGuard)
    class Stock {
      @Get() show() {
        const context = RequestContextHolder.current();
        return { id: context.id, tenant: context.getAttribute(TENANT) };
      }
    }
    const stock = await boot(adapter, {
      options: { requestId: { header: 'x-request-id', trustIncoming: true } },
      controllers: [Stock],
    });
    @Controller()
    @UseGuards(TenantGuard)
    class Shop {
      @Get() async show() {
        return (await fetch(stock.url, { headers: contextHeaders() })).json();
      }
    }
    const shop = await boot(adapter, {
      options: { requestId: { header: 'x-request-id' } },
      controllers: [Shop],
    });
    const answers = await Promise.all(times(10, (n) => shop.get('/', { 'x-tenant': `t${n}` })));
    expect(answers.map(({ body }) => body)).toEqual(
      answers.map(({ headers }, n) => ({ id: headers['x-request-id'], tenant: `t${n}` })),
    );
  });
});
