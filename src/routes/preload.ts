import type { ForwardReference, InjectionToken, Type } from '@nestjs/common';
import { checkAtBoot, classOfTarget, placeOf } from '../support/decorator-checks.js';
import { OPENS_SCOPE } from '../support/wrap-method.js';
import type { ProviderNode } from '../internals/nest/container.js';
import { enhancersOf, isAnyHandler } from '../internals/nest/handlers.js';
import { checkValue } from '../support/option-checks.js';
import { addPreloads, addPreloadsAt, isPreloadList, preloadedBy } from '../context/preloads.js';
import type { BeanRegistry } from '../beans/bean-registry.js';
import type { Bean } from '../beans/bean.js';
import { requireScopeModule } from '../beans/requires-module.js';
import type { Enhancers } from './enhancers/enhancers.js';
import { methodsOf } from './route-table.js';
import type { Route, RouteFeature } from './route.js';

/**
 * Makes async beans ready after the guards of a handler, or of every handler in a class. On a
 * `@WithRequestScope()` method, it does so in the new context.
 */
export function Preload(
  ...tokens: (InjectionToken | ForwardReference)[]
): MethodDecorator & ClassDecorator {
  checkValue('@Preload(): the list of tokens', tokens, isPreloadList);
  return (target: object, key?: string | symbol, descriptor?: PropertyDescriptor): void => {
    const method = descriptor?.value as object | undefined;
    const onClass = key === undefined && descriptor === undefined;
    if (onClass || method) {
      addPreloads(method ?? target, tokens);
      requireScopeModule(classOfTarget(target), '@Preload()');
    }
    if (method) addPreloadsAt(target, key!, tokens);
    checkAtBoot(target, (type) => {
      // Read at boot, when the decorators above this one have run too.
      const works = onClass ? hasHandlers(type) : method && startsWork(target, key!);
      if (works) return undefined;
      return (
        `@Preload() is on ${onClass ? placeOf(type) : placeOf(target, key, descriptor)}, where it does ` +
        'nothing. Move it to a handler, a class with handlers, or a @WithRequestScope() method.'
      );
    });
  };
}

function hasHandlers(type: Function): boolean {
  return methodsOf(type as Type).some(([, method]) => isAnyHandler(method));
}

function startsWork(holder: object, key: string | symbol): boolean {
  if (Reflect.hasOwnMetadata(OPENS_SCOPE, holder, key)) return true;
  return typeof holder !== 'function' && isAnyHandler(Reflect.get(holder, key) as object);
}

/** Builds eager and preloaded beans after guards. */
export class Preloading implements RouteFeature {
  #eager: Bean[] | undefined;

  constructor(private readonly registry: BeanRegistry) {}

  configure(route: Route): void {
    // An eager session bean starts with its session, which the session scope sees to.
    this.#eager ??= this.registry.beans.filter(
      ({ definition }) => definition.eager && definition.scope !== 'session',
    );
    for (const bean of this.#eager) {
      route.collaborators.add(bean.node);
      route.afterGuards.push(() => bean.isActive() && bean.resolve());
    }
    for (const token of [...preloadedBy(route.handler.controller), ...preloadedBy(route.method)]) {
      const { node, bean } = this.registry.toPreload(token, route.label, route.node.host);
      route.collaborators.add(node);
      if (bean) route.afterGuards.push(() => bean.resolve());
    }
  }
}

/** Builds each `eager: 'injected'` bean after guards, on the routes from which injection leads to it. */
export class InjectedBeans implements RouteFeature {
  #holders: Map<Bean, Set<ProviderNode>> | undefined;
  #globalGuards: ProviderNode[] | undefined;

  constructor(
    private readonly registry: BeanRegistry,
    private readonly enhancers: Enhancers,
  ) {}

  configure(route: Route): void {
    const { beans, container } = this.registry;
    this.#holders ??= new Map(
      beans
        .filter(({ definition }) => definition.eagerIfInjected)
        .map((bean) => [bean, container.dependentsOf([bean.node])]),
    );
    if (this.#holders.size === 0) return;
    const nodes = [route.node, ...route.collaborators, ...this.enhancers.nodesAround(route)];
    // A guard with an ObjectProvider decides for itself when the bean is needed, as on all but a login.
    const ofGuards = container.reach(this.#guardsOf(route), { onDemand: false });
    const due = [...this.#holders]
      .filter(
        ([bean, holders]) => ofGuards.has(bean.node) || nodes.some((node) => holders.has(node)),
      )
      .map(([bean]) => bean);
    for (const bean of due) route.collaborators.add(bean.node);
    // First, since a bean that another step builds may use these in its constructor.
    route.afterGuards.unshift(
      ...due.map((bean) => (): unknown => bean.isActive() && bean.resolve()),
    );
  }

  #guardsOf({ node, handler, method }: Route): ProviderNode[] {
    const { config } = this.enhancers;
    this.#globalGuards ??= [
      ...this.registry.container
        .providers()
        .filter(({ instance }) => (config.getGlobalGuards() as unknown[]).includes(instance)),
      ...(config.getGlobalRequestGuards() as unknown as ProviderNode[]),
    ];
    const own = [...enhancersOf('guard', handler.controller), ...enhancersOf('guard', method)];
    return [
      ...this.#globalGuards,
      ...own.flatMap((guard) => node.host.injectables.get(guard) ?? []),
    ];
  }
}
