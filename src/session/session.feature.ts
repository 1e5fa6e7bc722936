import { logger } from '../support/log.js';
import type { ProviderNode } from '../internals/nest/container.js';
import type { Enhancers } from '../routes/enhancers/enhancers.js';
import type { Route, RouteFeature, Step } from '../routes/route.js';
import type { BeanRegistry } from '../beans/bean-registry.js';
import { checkStateHooks, warnOfIdleLocks } from './session-checks.js';
import { checkStoredNames } from './stored/stored-names.js';
import { lockedMembersOf, SESSION_LOCK } from './session-locks.js';
import type { SessionBeanScope } from './session-scope.js';

/** Has the session loaded after guards, on the routes from which injection leads to a session bean. */
export class SessionFeature implements RouteFeature {
  #holders: Set<ProviderNode> | undefined;

  constructor(
    private readonly scope: SessionBeanScope,
    private readonly registry: BeanRegistry,
    private readonly enhancers: Enhancers,
  ) {
    scope.beans = registry.beans.filter((bean) => bean.scope === scope);
    const hasStore = scope.settings.store !== undefined;
    checkStoredNames(scope.beans, registry, hasStore);
    for (const bean of scope.beans) checkStateHooks(bean, hasStore, registry.warnings);
    warnOfIdleLocks(registry, scope.settings.key !== undefined);
  }

  configure(route: Route): void {
    const { scope } = this;
    const locked = isLocked(route);
    const { translateError } = route;
    if (locked) {
      scope.lockedRoutes.add(route);
      if (!scope.settings.key) route.afterGuards.push(warnOnceOfNoSessions(route, scope));
    }
    if (locked || this.#leadsToSessionBean(route))
      route.afterGuards.unshift((context) => {
        if (translateError) scope.translateErrors(context, translateError);
        return scope.prepare(context, locked);
      });
    else if (route.kind === 'graphql' && scope.beans.length > 0)
      route.afterGuards.push((context) => scope.watch(context));
  }

  #leadsToSessionBean(route: Route): boolean {
    if (this.scope.beans.length === 0) return false;
    const holders = (this.#holders ??= this.registry.container.dependentsOf(
      this.scope.beans.map(({ node }) => node),
    ));
    return [route.node, ...route.collaborators, ...this.enhancers.nodesAround(route)].some((node) =>
      holders.has(node),
    );
  }
}

/** A session library is middleware, so only a request can show that there is none. */
function warnOnceOfNoSessions(route: Route, scope: SessionBeanScope): Step {
  let warned = false;
  return ({ request }) => {
    if (warned || scope.identity.recordStoreOf(request)) return;
    warned = true;
    logger.warn(
      `${route.label} ran without its @SessionLock(), since the request had no session. ${scope.inactiveAdvice}`,
    );
  };
}

function isLocked({ handler }: Route): boolean {
  return (
    handler.getMetadata(SESSION_LOCK) === true ||
    lockedMembersOf(handler.controller).some(
      ({ key, isMethod }) => isMethod && key === handler.methodName,
    )
  );
}
