// How Nest boots and shuts down an application.
import type { DynamicModule, Provider } from '@nestjs/common';
import { type AbstractHttpAdapter, type HttpAdapterHost, NestContainer } from '@nestjs/core';
import { randomUUID } from 'node:crypto';
import type { Observable } from 'rxjs';
import { ScopeError } from '../../support/errors.js';
import type { ModuleNode } from './container.js';

const MODULE_IDENTITY = Symbol('what tells this dynamic module from others');

/** An older Nest would fail further on, with a message that says nothing. */
export function refuseOldNest(container: object = NestContainer.prototype): void {
  if ('replaceModule' in container) return;
  throw new ScopeError(
    'nestjs-spring-scopes needs Nest 10.4 or later, and this application has an older one.\n' +
      'Upgrade @nestjs/core and @nestjs/common.',
  );
}

/**
 * Nest 10 knows a dynamic module by a hash of its JSON. It would walk through whatever the options
 * hold, such as a Redis client, and merge two modules whose options only look alike. This makes it
 * know the module by reference, as later versions do.
 */
export function keptApart(module: DynamicModule): DynamicModule {
  if ('createForDynamic' in new NestContainer().getModuleTokenFactory()) return module;
  const hidden = (provider: Provider): Provider =>
    'useValue' in provider
      ? { provide: provider.provide, useFactory: (): unknown => provider.useValue }
      : provider;
  const identity = { provide: MODULE_IDENTITY, useValue: randomUUID() };
  return { ...module, providers: [...(module.providers ?? []).map(hidden), identity] };
}

/** Calls `use` with the HTTP adapter, now or when there is one. A testing module gets it late. */
export function whenAdapterIsSet(
  host: HttpAdapterHost,
  use: (adapter: AbstractHttpAdapter) => void,
): void {
  const look = (): void => {
    if (host.httpAdapter) use(host.httpAdapter);
  };
  const { init$ } = host as { init$?: Observable<void> };
  if (init$) return void init$.subscribe(look);
  // Nest 10 tells nobody.
  let adapter = host.httpAdapter;
  Object.defineProperty(host, 'httpAdapter', {
    configurable: true,
    get: () => adapter,
    set(given: AbstractHttpAdapter): void {
      adapter = given;
      look();
    },
  });
  look();
}

/**
 * Nest initialises modules by falling distance. It destroys them in reverse, except for early
 * releases of Nest 10, which keep the order.
 */
export function initLast(module: ModuleNode): void {
  module.distance = -1;
}

/** From Nest 11 on, every global module has this distance. */
export function initFirst(module: ModuleNode): void {
  module.distance = Number.MAX_VALUE;
}
