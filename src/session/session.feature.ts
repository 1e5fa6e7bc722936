import { ScopeError } from '../support/errors.js';
import type { BootWarnings } from '../support/boot-warnings.js';
import type { ProviderNode } from '../internals/nest-container.js';
import type { Enhancers } from '../routes/enhancers.js';
import type { Route, RouteFeature } from '../routes/route.js';
import type { BeanRegistry } from '../beans/bean-registry.js';
import type { Bean } from '../beans/bean.js';
import { storedNameOf } from './session-backend.js';
import { SESSION_LOCK } from './session-locks.js';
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
    refuseClashes(scope.beans);
    for (const bean of scope.beans)
      checkHooks(bean, scope.settings.store !== undefined, registry.warnings);
  }

  configure(route: Route): void {
    const { scope } = this;
    const locked = route.handler.getMetadata(SESSION_LOCK) === true;
    if (locked) scope.lockedRoutes.add(route);
    if (locked || this.#leadsToSessionBean(route))
      route.afterGuards.unshift((context) => scope.prepare(context, locked));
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

function refuseClashes(beans: readonly Bean[]): void {
  const byName = new Map<string, Bean>();
  for (const bean of beans) {
    const name = storedNameOf(bean);
    const other = byName.get(name);
    byName.set(name, bean);
    if (!other) continue;
    throw new ScopeError(
      `Two session beans are stored as "${name}": ${other.name} in ${other.node.host.name} and ` +
        `${bean.name} in ${bean.node.host.name}.\nGive one @SessionScope({ name }); if they are one ` +
        'class, provide it in one module and export it.',
    );
  }
}

function checkHooks(
  { name, definition: { useClass } }: Bean,
  stored: boolean,
  warnings: BootWarnings,
): void {
  if (!useClass) return;
  const prototype = useClass.prototype as object;
  const custom = 'toSessionState' in prototype;
  if (custom !== 'fromSessionState' in prototype) {
    throw new ScopeError(
      `${name} has only one of toSessionState() and fromSessionState().\nGive it both.`,
    );
  }
  // Nothing but the source text shows that a class has private fields.
  if (stored && !custom && /^\s*#\w+\s*[=;]|this\.#\w+\s*=[^=]/m.test(useClass.toString())) {
    warnings.add(
      `${name} has #private fields, which are not stored with its session. If they hold state, give ` +
        'it toSessionState() and fromSessionState().',
    );
  }
}
