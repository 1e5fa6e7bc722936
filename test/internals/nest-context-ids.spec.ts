import { Inject, Injectable, Scope } from '@nestjs/common';
import { ContextIdFactory, ModuleRef, REQUEST } from '@nestjs/core';
import { expect, it, onTestFinished } from 'vitest';
import {
  hasContextIdStrategy,
  registerRequest,
  watchResolving,
} from '../../src/internals/nest/context-ids.js';
import { compile } from '../support/app.js';

@Injectable({ scope: Scope.REQUEST })
class Native {
  @Inject(REQUEST) request: unknown;
}

it("sees one application's resolve() and create(), and the request that was registered by hand", async () => {
  const { module } = await compile({ options: null, providers: [Native] });
  const { module: other } = await compile({ options: null, providers: [Native] });
  const moduleRef = module.get(ModuleRef);
  const seen: unknown[] = [];
  watchResolving(moduleRef, {
    around({ token, request }, proceed) {
      seen.push([token, request]);
      return proceed();
    },
  });

  for (const [request, holder] of Object.entries({ module, moduleRef, other })) {
    const id = ContextIdFactory.create();
    holder.registerRequestByContextId(request, id);
    expect((await holder.resolve(Native, id, { strict: false })).request).toBe(request);
  }
  const id = ContextIdFactory.create();
  registerRequest(moduleRef, 'routed', id);
  expect((await module.resolve(Native, id)).request).toBe('routed');
  moduleRef.registerRequestByContextId('created', id);
  expect((await moduleRef.create(Native, id)).request).toBe('created');
  expect(seen).toEqual([
    [Native, 'module'],
    [Native, 'moduleRef'],
    [Native, undefined],
    [Native, 'created'],
  ]);
});

it('tells whether a strategy is applied', () => {
  onTestFinished(() => ContextIdFactory.apply(undefined as any));
  expect(hasContextIdStrategy()).toBe(false);
  ContextIdFactory.apply({ attach: () => undefined });
  expect(hasContextIdStrategy()).toBe(true);
});
