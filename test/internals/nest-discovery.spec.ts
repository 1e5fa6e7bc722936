import { Inject, Injectable, Scope } from '@nestjs/common';
import { DiscoveryModule, DiscoveryService } from '@nestjs/core';
import { expect, it } from 'vitest';
import { hideFromScanners, injectedValueOf } from '../../src/internals/nest/discovery.js';
import { compile } from '../support/app.js';

it('Nest injects a provider that scanners no longer see', async () => {
  const secret = { hidden: true };
  @Injectable({ scope: Scope.REQUEST })
  class Consumer {
    @Inject('SECRET') property: unknown;
    constructor(@Inject('SECRET') readonly argument: unknown) {}
  }
  const { module } = await compile({
    options: null,
    imports: [DiscoveryModule],
    providers: [Consumer, { provide: 'SECRET', useFactory: () => secret }],
  });
  const providers = module.get(DiscoveryService).getProviders();
  const node: any = providers.find(({ token }) => token === 'SECRET');
  hideFromScanners(node);
  const { argument, property } = await module.resolve(Consumer);
  expect([node.instance, injectedValueOf(node), argument, property]).toEqual([
    {},
    secret,
    secret,
    secret,
  ]);
});
