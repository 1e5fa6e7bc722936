import type { InjectionToken, Type } from '@nestjs/common';
import type { ModuleRef } from '@nestjs/core';
import { isObject } from '../support/awaitable.js';
import { ScopeError } from '../support/errors.js';
import { followed } from '../support/forward-ref.js';
import {
  injectedInto,
  isBuilt,
  type ModuleNode,
  moduleRefOf,
  modulesIn,
  type ProviderNode,
} from '../internals/nest/container.js';
import { injectedValueOf } from '../internals/nest/discovery.js';
import { definitionOf, dependenciesOf } from './bean-definition.js';
import { providedTargetOf } from './object-provider.js';
import { nameOf } from './tokens.js';

/** Answers questions about one application's modules and providers. */
export class Container {
  readonly #byRef = new Map<ModuleRef, ModuleNode>();
  readonly #byPrototype = new Map<unknown, ProviderNode[]>();
  readonly #neighbours = new Map<ProviderNode, ProviderNode[]>();

  constructor(private readonly source: ReadonlyMap<string, unknown>) {}

  get modules(): ModuleNode[] {
    return modulesIn(this.source);
  }

  providers(): ProviderNode[] {
    return this.modules
      .flatMap((module) => [...module.providers.values()])
      .filter((node) => !node.isAlias);
  }

  controllers(): ProviderNode[] {
    return this.modules.flatMap((module) => [...module.controllers.values()]);
  }

  /** Providers, controllers, enhancers and middleware. */
  everything(): ProviderNode[] {
    return this.modules.flatMap(({ providers, controllers, injectables, middlewares }) =>
      [providers, controllers, injectables, middlewares].flatMap((nodes) => [...nodes.values()]),
    );
  }

  moduleOf(moduleRef: ModuleRef): ModuleNode {
    if (!this.#byRef.has(moduleRef)) {
      for (const module of this.modules) this.#byRef.set(moduleRefOf(module), module);
    }
    return this.#byRef.get(moduleRef)!;
  }

  /** The node that Nest is building `instance` for. */
  nodeOf(instance: unknown): ProviderNode | undefined {
    if (!isObject(instance)) return undefined;
    const prototype: unknown = Object.getPrototypeOf(instance);
    if (!this.#byPrototype.has(prototype)) this.#indexClasses();
    if (!this.#byPrototype.has(prototype)) this.#byPrototype.set(prototype, []);
    const candidates = this.#byPrototype.get(prototype)!;
    return candidates.find((node) => node.instance === instance) ?? candidates[0];
  }

  /** Finds `token` as Nest would for a consumer in `module`, and follows aliases. */
  findVisible(module: ModuleNode, token: unknown): ProviderNode | undefined {
    const wanted = followed(token);
    const node = module.providers.get(wanted) ?? findExported(module.imports, wanted, new Set());
    return node?.isAlias ? this.findVisible(node.host, node.inject?.[0]) : node;
  }

  /** Finds `token` in any module, and prefers the one that `near` can see. */
  find(token: unknown, near?: ModuleNode): ProviderNode | undefined {
    const visible = near && this.findVisible(near, token);
    if (visible) return visible;
    const wanted = followed(token);
    const module = this.modules.find(({ providers }) => providers.has(wanted));
    return module && this.findVisible(module, wanted);
  }

  require(token: InjectionToken, neededBy: string, near?: ModuleNode): ProviderNode {
    const node = this.find(token, near);
    if (node) return node;
    throw new ScopeError(
      `${neededBy} needs ${nameOf(token)}, which no module provides.\nAdd it to a module's providers.`,
    );
  }

  /**
   * Everything that `starts` reach through injection, however indirectly, and themselves. Without
   * `onDemand`, an `ObjectProvider` leads nowhere.
   */
  reach(starts: Iterable<ProviderNode>, { onDemand = true } = {}): Set<ProviderNode> {
    const reached = new Set(starts);
    for (const node of reached) {
      const neighbours = onDemand ? this.neighboursOf(node) : this.#injectedBy(node, false);
      for (const next of neighbours) reached.add(next);
    }
    return reached;
  }

  /** Everything from which injection leads to one of `targets`, and those themselves. */
  dependentsOf(targets: Iterable<ProviderNode>): Set<ProviderNode> {
    const consumers = new Map<ProviderNode, ProviderNode[]>();
    for (const node of this.everything()) {
      for (const dependency of this.neighboursOf(node)) {
        if (consumers.has(dependency)) consumers.get(dependency)!.push(node);
        else consumers.set(dependency, [node]);
      }
    }
    const found = new Set(targets);
    for (const node of found) for (const consumer of consumers.get(node) ?? []) found.add(consumer);
    return found;
  }

  /** What `node` injects. An `ObjectProvider` counts as its target. */
  neighboursOf(node: ProviderNode): ProviderNode[] {
    let neighbours = this.#neighbours.get(node);
    if (!neighbours) this.#neighbours.set(node, (neighbours = this.#injectedBy(node, true)));
    return neighbours;
  }

  #injectedBy(node: ProviderNode, onDemand: boolean): ProviderNode[] {
    const definition = definitionOf(node);
    const behind = (token: unknown): ProviderNode | undefined => {
      const target = providedTargetOf(token);
      return target && !onDemand ? undefined : this.findVisible(node.host, target?.token ?? token);
    };
    const found = definition
      ? dependenciesOf(definition).map(({ token }) => behind(token))
      : injectedInto(node).map((each) =>
          providedTargetOf(each.token) ? behind(each.token) : each,
        );
    return found.filter((each) => each !== undefined);
  }

  #indexClasses(): void {
    this.#byPrototype.clear();
    for (const node of this.everything()) {
      if (node.inject || !node.metatype) continue;
      const prototype: unknown = node.metatype.prototype;
      this.#byPrototype.set(prototype, [...(this.#byPrototype.get(prototype) ?? []), node]);
    }
  }
}

function findExported(
  modules: Iterable<ModuleNode>,
  token: unknown,
  seen: Set<ModuleNode>,
): ProviderNode | undefined {
  for (const module of modules) {
    if (seen.has(module)) continue;
    seen.add(module);
    const reExported = [...module.imports].filter(({ metatype }) => module.exports.has(metatype));
    const node =
      (module.exports.has(token) && module.providers.get(token)) ||
      findExported(reExported, token, seen);
    if (node) return node;
  }
  return undefined;
}

/** The class behind a node, whichever way it is provided. */
export function classOf(node: ProviderNode): Type | undefined {
  const definition = definitionOf(node);
  if (definition)
    return (
      definition.useClass ??
      (typeof definition.token === 'function' ? (definition.token as Type) : undefined)
    );
  const prototype: unknown =
    node.metatype && !node.inject
      ? node.metatype.prototype
      : isObject(node.instance) && Object.getPrototypeOf(node.instance);
  return isObject(prototype) && typeof prototype.constructor === 'function'
    ? (prototype.constructor as Type)
    : undefined;
}

/** The one instance of a singleton, or the proxy of a scoped bean. */
export function instanceOf<T>(node: ProviderNode, neededBy: string): T {
  const name = nameOf(node.token);
  if (node.isTransient || !node.isDependencyTreeStatic()) {
    throw new ScopeError(
      `${neededBy} needs one instance of ${name}, but Nest builds that anew for each request or ` +
        `consumer.\nMake ${name} and what it injects singletons or @RequestScope() beans.`,
    );
  }
  if (!isBuilt(node)) {
    throw new ScopeError(
      `${neededBy} needs ${name} before Nest has built it.\n` +
        'Move this use from a constructor or factory into onModuleInit().',
    );
  }
  return injectedValueOf(node) as T;
}
