import type { ForwardReference, InjectionToken } from '@nestjs/common';
import { ScopeError } from '../context/errors.js';
import { check, checkValue, isToken, listOf } from '../context/option-checks.js';
import type { BeanRegistry } from '../scopes/bean-registry.js';
import type { Bean } from '../scopes/bean.js';
import { requireScopeModule } from '../scopes/requires-module.js';
import { isForwardRef, nameOf } from '../scopes/tokens.js';
import type { Route, RouteFeature } from './route.js';

const PRELOAD = Symbol.for('nestjs-spring-scopes/preload');

type Token = InjectionToken | ForwardReference;

function preloadedBy(target: object): Token[] {
  return (Reflect.getMetadata(PRELOAD, target) as Token[] | undefined) ?? [];
}

/** Makes async beans ready after the guards of a handler, or of every handler in a class. */
export function Preload(
  ...tokens: (InjectionToken | ForwardReference)[]
): MethodDecorator & ClassDecorator {
  const isReference = check(
    isToken.expected,
    (token) => isForwardRef(token) || isToken.accepts(token),
  );
  checkValue('@Preload(): the list of tokens', tokens, listOf(isReference));
  return (target: object, _key?: string | symbol, descriptor?: PropertyDescriptor): void => {
    const holder = (descriptor?.value as object | undefined) ?? target;
    Reflect.defineMetadata(PRELOAD, [...preloadedBy(holder), ...tokens], holder);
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
      const wanted = isForwardRef(token) ? token.forwardRef() : (token as InjectionToken);
      const node = this.registry.container.require(
        wanted,
        `@Preload() on ${route.label}`,
        route.node.host,
      );
      // A test may have replaced the bean with a value, which is always ready.
      const bean = this.registry.beanOf(node);
      if (bean?.isPrototype) {
        throw new ScopeError(
          `${route.label} preloads ${nameOf(wanted)}, a prototype, of which each use gets a new one.\n` +
            "Take it with @Resolve(), or await its ObjectProvider's resolve().",
        );
      }
      route.collaborators.add(node);
      if (bean) route.afterGuards.push(() => bean.resolve());
    }
  }
}
