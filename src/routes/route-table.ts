import type { Type } from '@nestjs/common';
import { MetadataScanner } from '@nestjs/core';
import { isObject } from '../support/awaitable.js';
import { ScopeError } from '../support/errors.js';
import type { Method } from '../support/wrap-method.js';
import type { ProviderNode } from '../internals/nest/container.js';
import { type HandlerKind, isHandler } from '../internals/nest/handlers.js';
import { definitionOf } from '../beans/bean-definition.js';
import { classOf, type Container } from '../beans/container.js';
import type { Enhancers } from './enhancers/enhancers.js';
import { adaptInstances } from './enhancers/holding.js';
import { installRoute } from './install-route.js';
import { Route, type RouteFeature } from './route.js';

const scanner = new MetadataScanner();

/** The methods of a class, the inherited ones included. */
export function methodsOf(type: Type): [name: string, method: Method][] {
  const prototype = type.prototype as Record<string, Method>;
  return scanner.getAllMethodNames(prototype).map((name) => [name, prototype[name]!]);
}

/** Finds an application's handlers, lets each feature have its say, and installs the result. */
export class RouteTable {
  readonly #byKind = new Map<HandlerKind, readonly Route[]>();

  constructor(
    private readonly container: Container,
    private readonly enhancers: Enhancers,
    private readonly features: readonly RouteFeature[],
  ) {}

  /** Must be called before Nest reads the handlers of that kind. A second call does nothing. */
  prepare(kind: HandlerKind, translateError?: Route['translateError']): readonly Route[] {
    const known = this.#byKind.get(kind);
    if (known) return known;
    const { container, enhancers, features } = this;
    const nodes =
      kind === 'http' || kind === 'rpc' ? container.controllers() : container.providers();
    const groups = nodes
      .map((node) => routesIn(node, kind, translateError))
      .filter((group) => group.length > 0);
    const routes = groups.flat();
    this.#byKind.set(kind, routes);

    // The other transports may be given global interceptors after this point.
    const intercepted = new Set(
      routes.filter(
        (route) => kind !== 'http' || enhancers.around(route, 'interceptor').length > 0,
      ),
    );
    for (const feature of features) for (const route of routes) feature.configure(route);
    for (const route of routes) installRoute(route, enhancers, intercepted.has(route));
    for (const group of groups)
      adaptInstances(group[0]!.node, (instance) => putOn(instance, group));
    for (const feature of features) feature.finish?.(kind, routes);
    return routes;
  }
}

function routesIn(
  node: ProviderNode,
  kind: HandlerKind,
  translateError: Route['translateError'],
): Route[] {
  const type = classOf(node);
  const { instance } = node;
  if (!type || !isObject(instance) || definitionOf(node)) return [];
  return methodsOf(type)
    .filter(([, method]) => isHandler(kind, method))
    .map(([name]) => new Route(kind, node, type, name, instance[name] as Method, translateError));
}

function putOn(instance: object, routes: readonly Route[]): void {
  for (const { handler, installed, node, label } of routes) {
    // Nest copies a per-request instance in a forwardRef cycle with Object.assign.
    const enumerable = instance !== node.instance;
    const descriptor = { value: installed, configurable: true, writable: true, enumerable };
    if (Reflect.defineProperty(instance, handler.methodName, descriptor)) continue;
    throw new ScopeError(
      `${label} cannot be tracked, since its instance is frozen. Do not freeze it.`,
    );
  }
}
