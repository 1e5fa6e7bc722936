// Nest's own request scope: the context ids that it keeps instances under, and the `REQUEST` of each.
import { type ContextId, ContextIdFactory, ModuleRef, NestApplicationContext } from '@nestjs/core';
import { Injector } from '@nestjs/core/injector/injector.js';
import { REQUEST_CONTEXT_ID } from '@nestjs/core/router/request/request-constants.js';
import type { Awaitable } from '../../support/awaitable.js';
import { processWide } from '../../support/process-wide.js';
import type { Method } from '../../support/wrap-method.js';
import type { ModuleNode } from './container.js';

/** Nest's container, which every module, its `ModuleRef` and the application itself hold. */
interface HasContainer {
  readonly container: { registerRequestProvider(request: unknown, id: ContextId): void };
}

/** One call of `resolve()` or `create()`, or a library's own `load` of a class through Nest's injector. */
export interface Resolving {
  /** For `create` and `load`, the class, which need not be a provider. */
  readonly token: unknown;
  readonly how: 'resolve' | 'resolveEach' | 'create' | 'load';
  readonly module: ModuleNode | undefined;
  /** What the id was given by hand, if anything. */
  readonly request: unknown;
}

/** One application's say in how context ids are used. */
export interface ContextIdWatcher {
  /** The caller gets what this gives or throws. `proceed` has Nest do what was asked. */
  around(asked: Resolving, proceed: () => Promise<unknown>): Awaitable<unknown>;
}

/** Gives the id of a request for which Nest has none. `create` makes a new one. */
export type ContextIdFinder = (request: unknown, create: () => ContextId) => ContextId;

// The methods below are shared by all applications, so each is wrapped once, and the wrapper does
// nothing for an application that has not asked.
const hooks = processWide('context-id-hooks', () => ({
  wrapped: new WeakMap<object, Set<string>>(),
  watchers: new WeakMap<object, ContextIdWatcher>(),
  registered: new WeakMap<object, unknown>(),
}));

function wrapOnce(holder: object, name: string, wrap: (original: Method) => Method): void {
  const names = hooks.wrapped.get(holder) ?? new Set<string>();
  if (names.has(name)) return;
  hooks.wrapped.set(holder, names.add(name));
  Reflect.set(holder, name, wrap(Reflect.get(holder, name) as Method));
}

const containerOf = (holder: unknown): HasContainer['container'] =>
  (holder as HasContainer).container;

/** Tells `watcher` of the calls of `resolve()` and `create()` in the application of `moduleRef`. */
export function watchResolving(moduleRef: ModuleRef, watcher: ContextIdWatcher): void {
  hooks.watchers.set(containerOf(moduleRef), watcher);
  for (const { prototype } of [ModuleRef, NestApplicationContext]) {
    wrapOnce(
      prototype,
      'registerRequestByContextId',
      (register) =>
        function (request, id) {
          register.call(this, request, id);
          if (hooks.watchers.has(containerOf(this))) hooks.registered.set(id as object, request);
        },
    );
  }
  // The `resolve()` of both classes is this method of their common base.
  wrapOnce(Object.getPrototypeOf(ModuleRef.prototype) as object, 'resolvePerContext', (resolve) =>
    watched(resolve, (options) => (options?.each ? 'resolveEach' : 'resolve')),
  );
  wrapOnce(ModuleRef.prototype, 'instantiateClass', (create) => watched(create, () => 'create'));
  wrapOnce(Injector.prototype, 'loadPerContext', watchedLoad);
}

/** Both of Nest's methods take a token, a module and an id, in that order. */
function watched(
  original: Method,
  how: (options?: { each?: boolean }) => Resolving['how'],
): Method {
  return function (...args) {
    const watcher = hooks.watchers.get(containerOf(this));
    if (!watcher) return original.apply(this, args);
    const [token, module, id, options] = args as [unknown, ModuleNode | undefined, object, object?];
    const asked = { token, how: how(options), module, request: hooks.registered.get(id) };
    const proceed = (): Promise<unknown> => original.apply(this, args) as Promise<unknown>;
    return new Promise((settle) => settle(watcher.around(asked, proceed)));
  };
}

/** @nestjs/event-emitter and @nestjs/bullmq register a request, and then go to the injector themselves. */
function watchedLoad(load: Method): Method {
  return function (...args) {
    const [instance, module, , id, node] = args as [object, ModuleNode, unknown, object, unknown];
    const request = hooks.registered.get(id);
    // Only `resolve()` names the node, and that call has been seen already.
    const watcher = request !== undefined && !node && hooks.watchers.get(containerOf(module));
    if (!watcher) return load.apply(this, args);
    const asked: Resolving = { token: instance.constructor, how: 'load', module, request };
    const proceed = (): Promise<unknown> => load.apply(this, args) as Promise<unknown>;
    return new Promise((settle) => settle(watcher.around(asked, proceed)));
  };
}

/** Has `ContextIdFactory.getByRequest()` ask `find`, which is the same for all applications. */
export function findContextIdsWith(find: ContextIdFinder): void {
  wrapOnce(
    ContextIdFactory,
    'getByRequest',
    (getByRequest) =>
      (...args) =>
        find(args[0], () => getByRequest.apply(ContextIdFactory, args) as ContextId),
  );
}

/** Makes `request` the `REQUEST` under `id`, as Nest's router does. */
export function registerRequest(moduleRef: ModuleRef, request: unknown, id: ContextId): void {
  containerOf(moduleRef).registerRequestProvider(request, id);
}

/** Nest's router has given the request an id, as it does on a route that it builds per request. */
export function hasContextId(request: object): boolean {
  return Reflect.get(request, REQUEST_CONTEXT_ID) !== undefined;
}

/** Whether `ContextIdFactory.apply()` has been called. */
export function hasContextIdStrategy(): boolean {
  return (ContextIdFactory as unknown as { strategy?: object }).strategy !== undefined;
}
