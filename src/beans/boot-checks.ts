import type { BootWarnings } from '../support/boot-warnings.js';
import { decoratorWarningsOf } from '../support/decorator-checks.js';
import { ScopeError } from '../support/errors.js';
import { isGateway } from '../internals/nest/classes.js';
import { injectedInto, type ProviderNode } from '../internals/nest/container.js';
import { type BeanDefinition, scopeSettingsOf } from './bean-definition.js';
import type { Bean } from './bean.js';
import { classOf, type Container } from './container.js';
import { LIFECYCLE_HOOKS } from './proxy/probes.js';
import { nameOf, REGISTRY } from './tokens.js';

export function refuseSecondModule(container: Container): void {
  const roots = container.modules.filter(({ providers }) => providers.has(REGISTRY));
  if (roots.length < 2) return;
  throw new ScopeError(
    `ScopeModule is set up ${roots.length} times in this application.\n` +
      'It is global: keep one ScopeModule.forRoot(), in the root module, and import it nowhere else.',
  );
}

/** Refuses a scoped class wherever Nest itself would build it, once, for everybody. */
export function refuseSharedInstances(container: Container): void {
  for (const module of container.modules) {
    const { controllers, middlewares, providers, injectables } = module;
    for (const node of scopedClassesIn(controllers)) refuseRole(node.metatype!, 'a controller');
    for (const node of scopedClassesIn(middlewares)) refuseRole(node.metatype!, 'middleware');
    if (scopeSettingsOf(module.metatype)) refuseRole(module.metatype, 'a module');
    for (const node of [...scopedClassesIn(providers), ...scopedClassesIn(injectables)]) {
      const { name } = node.metatype!;
      const { scope } = scopeSettingsOf(node.metatype)!;
      throw new ScopeError(
        `${name} is ${scope}-scoped, but ${module.name} provides it through a bare useClass, which ` +
          'would make one instance for all requests.\n' +
          `Use scopedProvider({ provide, scope: '${scope}', useClass: ${name} }), or provide ${name} ` +
          'itself and use useExisting. In a test, pass the scopedProvider() to overrideProvider().useFactory().',
      );
    }
  }
}

function scopedClassesIn(nodes: ReadonlyMap<unknown, ProviderNode>): ProviderNode[] {
  return [...nodes.values()].filter((node) => !node.inject && scopeSettingsOf(node.metatype));
}

function refuseRole({ name }: Function, role: string): never {
  throw new ScopeError(
    `${name} is ${role}, and so cannot have a scope decorator.\n` +
      `Keep ${name} a singleton, and move its state into a scoped provider that it injects.`,
  );
}

export function refuseUnfitClass({ useClass, scope }: BeanDefinition): void {
  if (!useClass) return;
  if (isGateway(useClass)) refuseRole(useClass, 'a gateway');
  const hook = LIFECYCLE_HOOKS.find((name) => name in (useClass.prototype as object));
  if (hook === undefined) return;
  throw new ScopeError(
    `${useClass.name} is ${scope}-scoped, so Nest would never call its ${hook}().\n` +
      'Use onScopeInit() and onScopeDestroy(), or move the hook to a singleton.',
  );
}

export function refuseNativeRequestScope(bean: Bean): void {
  let node = bean.dependencies.findNativeRequestScoped();
  const path = new Set<ProviderNode>();
  while (node) {
    path.add(node);
    node = injectedInto(node).find((next) => !next.isDependencyTreeStatic() && !path.has(next));
  }
  if (path.size === 0) return;
  const names = [...path].map(({ token }) => nameOf(token));
  throw new ScopeError(
    `${bean.name} is ${bean.scope.name}-scoped and depends on ${names[0]}, which has Nest's own ` +
      `Scope.REQUEST (${[bean.name, ...names].join(' -> ')}).\n` +
      'Replace that Scope.REQUEST with @RequestScope(); for a durable provider, with a keyedScope().',
  );
}

/** Names the decorators that stand where they cannot work. */
export function warnOfDecorators(nodes: readonly ProviderNode[], warnings: BootWarnings): void {
  for (const type of new Set(nodes.map(classOf))) {
    if (type) for (const message of decoratorWarningsOf(type)) warnings.add(message);
  }
}
