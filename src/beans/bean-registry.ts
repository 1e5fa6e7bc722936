import type { ModuleRef } from '@nestjs/core';
import type { Application } from '../context/application.js';
import { andThen, attempt } from '../support/awaitable.js';
import { bindMembers } from '../support/bind-members.js';
import type { BootWarnings } from '../support/boot-warnings.js';
import { ScopeError } from '../support/errors.js';
import { followed } from '../support/forward-ref.js';
import { logFailure } from '../support/log.js';
import { runInFrame } from '../context/frame.js';
import type { PreloadToken } from '../context/preloads.js';
import type { ModuleNode, ProviderNode } from '../internals/nest/container.js';
import { type BeanDefinition, definitionOf, scopeSettingsOf } from './bean-definition.js';
import { BeanProvider, SingletonProvider } from './bean-providers.js';
import { BeanRanks } from './bean-ranks.js';
import type { BeanScope } from './bean-scope.js';
import { Bean, type BeanHome } from './bean.js';
import {
  refuseNativeRequestScope,
  refuseSecondModule,
  refuseSharedInstances,
  refuseUnfitClass,
  warnOfDecorators,
} from './boot-checks.js';
import { type Container, instanceOf } from './container.js';
import type { ObjectProvider, ObjectProviderSource, ProvidedTarget } from './object-provider.js';
import type { Probes } from './proxy/probes.js';
import { ContextIds } from './request/context-ids.js';
import { InjectedRequest } from './request/injected-request.js';
import { SharedBeans } from './store/shared-beans.js';
import { nameOf, REGISTRY } from './tokens.js';

/** The scopes and scoped beans of one application. */
export class BeanRegistry implements BeanHome, ObjectProviderSource {
  /** Tells a registry from the mock that a test's `useMocker()` puts in its place. */
  readonly [REGISTRY] = true;
  readonly sharedBeans = new SharedBeans();
  readonly ranks: BeanRanks;
  readonly request: InjectedRequest;
  readonly #scopes: Map<string, BeanScope>;
  readonly #beans = new Map<ModuleNode, Map<BeanDefinition, Bean>>();

  constructor(
    readonly app: Application,
    readonly container: Container,
    readonly probes: Probes,
    scopes: readonly BeanScope[],
    readonly warnings: BootWarnings,
  ) {
    bindMembers(this);
    app.beans = this.sharedBeans;
    this.request = new InjectedRequest(container, app);
    new ContextIds(container, (node) => this.beanOf(node)).mount(app);
    this.ranks = new BeanRanks(container);
    this.#scopes = new Map(scopes.map((scope) => [scope.name, scope]));
    // Whatever injects a proxy waits for this registry, so these come before such constructors.
    refuseSecondModule(container);
    refuseSharedInstances(container);
    for (const node of container.everything()) this.beanOf(node);
  }

  get beans(): Bean[] {
    return [...this.#beans.values()].flatMap((beans) => [...beans.values()]);
  }

  /** The scoped bean that `node` stands for, if it is one. */
  beanOf(node: ProviderNode): Bean | undefined {
    const definition = definitionOf(node);
    if (!definition) return undefined;
    let beans = this.#beans.get(node.host);
    if (!beans) this.#beans.set(node.host, (beans = new Map<BeanDefinition, Bean>()));
    let bean = beans.get(definition);
    if (!bean) {
      refuseUnfitClass(definition);
      bean = new Bean(definition, node, this.#scopeOf(definition), this);
      beans.set(definition, bean);
      bean.dependencies.link();
    }
    return bean;
  }

  /**
   * Gives Nest what to inject for a bean, and takes the dependencies that Nest resolved for it.
   * Only a prototype has an `inquirer`: the consumer that it is made for.
   */
  provide(
    definition: BeanDefinition,
    moduleRef: ModuleRef,
    values: readonly unknown[],
    inquirer: unknown,
  ): unknown {
    const module = this.container.moduleOf(moduleRef);
    const bean = this.#beans.get(module)?.get(definition) ?? this.#loadLate(module, definition);
    if (!this.probes.booting) refuseNativeRequestScope(bean);
    bean.dependencies.supply(values);
    if (!bean.isPrototype) return andThen(this.#prepareForTest(bean), () => bean.proxy);
    // A singleton that is loaded lazily outlives the request that loads it.
    const consumer = this.container.nodeOf(inquirer);
    const forSingleton =
      this.probes.booting || (consumer?.isDependencyTreeStatic() && !consumer.isTransient);
    const resolve = (): unknown => bean.resolve({ inquirer, perRequest: false });
    return forSingleton ? runInFrame(undefined, resolve) : resolve();
  }

  /** There is no bean where a test has replaced it with a value, which is always ready. */
  toPreload(
    token: PreloadToken,
    user: string,
    module?: ModuleNode,
  ): { node: ProviderNode; bean: Bean | undefined } {
    const wanted = followed(token);
    const node = this.container.require(wanted, `Preloading for ${user}`, module);
    const bean = this.beanOf(node);
    // A test may have replaced a bean with a value, or a decorated one with a plain class.
    if (!bean && node.metatype && !scopeSettingsOf(wanted)) {
      this.warnings.add(
        `${user} preloads ${nameOf(wanted)}, which is no scoped bean, so nothing is made ready.\n` +
          "Name the async beans that it injects, or give those eager: 'injected'.",
      );
    }
    if (!bean?.isPrototype) return { node, bean };
    throw new ScopeError(
      `${user} preloads ${nameOf(wanted)}, a prototype, of which each use gets a new one.\n` +
        "Take it with @Resolve(), or await its ObjectProvider's resolve().",
    );
  }

  objectProviderFor(target: ProvidedTarget, consumer: unknown): ObjectProvider<unknown> {
    const node = this.container.nodeOf(consumer);
    return this.objectProviderIn(
      node?.host,
      target,
      node ? nameOf(node.token) : '@InjectProvider()',
      consumer,
    );
  }

  objectProviderIn(
    module: ModuleNode | undefined,
    target: ProvidedTarget,
    consumer: string,
    inquirer?: unknown,
  ): ObjectProvider<unknown> {
    const token = followed(target.token);
    const node = module ? this.container.findVisible(module, token) : this.container.find(token);
    if (!node && !target.optional) {
      throw new ScopeError(
        `${consumer} has @InjectProvider(${nameOf(token)}), which ${module?.name ?? 'it'} cannot see.\n` +
          'Provide it there, import a module that exports it, or pass { optional: true }.',
      );
    }
    const bean = node && this.beanOf(node);
    if (bean) return new BeanProvider(bean, inquirer);
    return new SingletonProvider(
      nameOf(token),
      node && ((): unknown => instanceOf(node, consumer)),
    );
  }

  /** The checks that have to wait until Nest has resolved every provider. */
  async verify(): Promise<void> {
    refuseSharedInstances(this.container);
    warnOfDecorators(this.container.everything(), this.warnings);
    const { beans } = this;
    beans.forEach(refuseNativeRequestScope);
    for (const bean of beans) await bean.dependencies.complete();
  }

  /** A test that mocks `REQUEST` goes through no route, so nothing else would await such a bean. */
  #prepareForTest(bean: Bean): unknown {
    const { eagerIfInjected, scope } = bean.definition;
    const mustWait = eagerIfInjected && scope === 'request' && bean.factory.isAsync;
    if (!mustWait || !this.request.storeOutsideContexts) return undefined;
    const resolve = (): unknown => runInFrame(undefined, () => bean.resolve());
    return attempt(resolve, (error) =>
      logFailure('A bean could not be built for the mocked REQUEST', error),
    );
  }

  /** For a module that was loaded lazily. */
  #loadLate(module: ModuleNode, definition: BeanDefinition): Bean {
    refuseSharedInstances(this.container);
    for (const node of [...module.providers.values(), ...module.injectables.values()])
      this.beanOf(node);
    return this.#beans.get(module)!.get(definition)!;
  }

  #scopeOf({ token, scope: name }: BeanDefinition): BeanScope {
    const scope = this.#scopes.get(name);
    if (scope) return scope;
    throw new ScopeError(
      `${nameOf(token)} is in the scope "${name}", and there is none of that name.\n` +
        `Use one of ${[...this.#scopes.keys()].join(', ')}, or add it to ScopeModule.forRoot({ scopes }).`,
    );
  }
}
