// How to get at the servers of an application's microservices before Nest gives them handlers.
import type { ModulesContainer } from '@nestjs/core';

type BindListeners = (controllers: unknown, server: object, moduleKey: string) => unknown;

/** The exports of `@nestjs/microservices/microservices-module`. */
interface BinderExports {
  readonly MicroservicesModule?: { readonly prototype: { bindListeners?: BindListeners } };
}

/** From Nest 11.1.4 on. Nest 10 also differs in that it reads a controller's handlers from its prototype. */
export function announcesServers(modules: ModulesContainer): boolean {
  return typeof modules.getRpcTargetRegistry === 'function';
}

/** Calls `use` once with each server. False if this Nest offers no way to. */
export function onEachServer<Server extends object>(
  modules: ModulesContainer,
  loadBinder: () => unknown,
  use: (server: Server) => void,
): boolean {
  if (announcesServers(modules)) {
    modules.getRpcTargetRegistry<Server>().subscribe(use);
    return true;
  }
  const binder = (loadBinder() as BinderExports | undefined)?.MicroservicesModule?.prototype;
  if (!binder?.bindListeners) return false;
  watchBinding(modules, binder, use as (server: object) => void);
  return true;
}

/**
 * Nest 10 announces no server. It binds handlers in one synchronous `forEach` over the application's
 * modules, which passes the server to `bindListeners`. All applications share that method, so it is
 * replaced only while such a loop over this application's modules runs.
 */
function watchBinding(
  modules: ModulesContainer,
  binder: { bindListeners?: BindListeners },
  use: (server: object) => void,
): void {
  const seen = new WeakSet<object>();
  const forEach = modules.forEach.bind(modules);
  function watchedForEach(...args: Parameters<typeof forEach>): void {
    const bind = binder.bindListeners!;
    binder.bindListeners = function (controllers, server, moduleKey): unknown {
      if (modules.get(moduleKey)?.controllers === controllers && !seen.has(server)) {
        seen.add(server);
        use(server);
      }
      return bind.call(this, controllers, server, moduleKey);
    };
    try {
      forEach(...args);
    } finally {
      binder.bindListeners = bind;
    }
  }
  Object.defineProperty(modules, 'forEach', { configurable: true, value: watchedForEach });
}
