import type { ForwardReference, InjectionToken } from '@nestjs/common';
import { checkValue } from '../support/option-checks.js';
import { addPreloads, isPreloadList, preloadedBy } from '../context/preloads.js';
import type { BeanRegistry } from '../beans/bean-registry.js';
import type { Bean } from '../beans/bean.js';
import { requireScopeModule } from '../beans/requires-module.js';
import type { Route, RouteFeature } from './route.js';

/**
 * Makes async beans ready after the guards of a handler, or of every handler in a class. On a
 * `@WithRequestScope()` method, it does so in the new context.
 */
export function Preload(
  ...tokens: (InjectionToken | ForwardReference)[]
): MethodDecorator & ClassDecorator {
  checkValue('@Preload(): the list of tokens', tokens, isPreloadList);
  return (target: object, _key?: string | symbol, descriptor?: PropertyDescriptor): void => {
    addPreloads((descriptor?.value as object | undefined) ?? target, tokens);
    requireScopeModule(descriptor ? target.constructor : (target as Function), '@Preload()');
  };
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
