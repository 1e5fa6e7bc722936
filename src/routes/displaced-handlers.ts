import type { CanActivate } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import type { BootWarnings } from '../support/boot-warnings.js';
import { ScopeError } from '../support/errors.js';
import { type Route, routeOf } from './route.js';

/**
 * Looks, as Nest builds the first HTTP route, whether it will find each handler that we installed.
 * One that was replaced would run without its advice, filling or resolvers, and so is refused.
 */
export function refuseDisplacedHandlers(
  routes: readonly Route[],
  config: ApplicationConfig,
  warnings: BootWarnings,
): void {
  const getGuards = config.getGlobalGuards.bind(config);
  let looked = false;
  config.getGlobalGuards = (): CanActivate[] => {
    const guards = getGuards();
    if (looked) return guards;
    looked = true;
    const displaced = routes.filter((route) => route.hasWork && isDisplaced(route));
    for (const route of displaced) warnings.add(messageFor(route));
    if (displaced.length > 0) guards.unshift(guardAgainst(displaced));
    return guards;
  };
}

function isDisplaced(route: Route): boolean {
  const handler = Reflect.get(route.node.instance as object, route.handler.methodName) as object;
  return routeOf(handler, 'http') !== route;
}

function guardAgainst(displaced: readonly Route[]): CanActivate {
  const byHandler = new Map<unknown, Route>(
    displaced.map((route) => [
      Reflect.get(route.node.instance as object, route.handler.methodName),
      route,
    ]),
  );
  return {
    canActivate(host): boolean {
      const route = byHandler.get(host.getHandler());
      if (route?.handler.controller === host.getClass()) throw new ScopeError(messageFor(route));
      return true;
    },
  };
}

function messageFor({ label }: Route): string {
  return (
    `${label} was replaced on its instance after ScopeModule had prepared it, so its advice, ` +
    'filling and resolvers would not run. Its requests are refused.\n' +
    "Wrap the instance's current method and copy its reflect-metadata, or wrap it before app.init()."
  );
}
