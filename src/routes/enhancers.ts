import type { ApplicationConfig } from '@nestjs/core';
import { type EnhancerKind, enhancersOf, type ProviderNode } from '../nest-internals.js';
import type { Container } from '../scopes/container.js';
import { adaptInstances, holdDuring } from './holding.js';
import type { Route } from './route.js';

/** A pipe, interceptor or filter: an instance that the application made, or a node of Nest's. */
interface Enhancer {
  readonly instance?: unknown;
  readonly node?: ProviderNode;
}

type Kind = Exclude<EnhancerKind, 'guard'>;

/** Finds the application's own enhancers around a route. */
export class Enhancers {
  readonly #held = new Set<unknown>();
  #nodesByInstance: Map<unknown, ProviderNode> | undefined;

  constructor(
    readonly config: ApplicationConfig,
    private readonly container: Container,
  ) {}

  around(route: Route, kind: Kind): Enhancer[] {
    const declared = [
      ...enhancersOf(kind, route.handler.controller),
      ...enhancersOf(kind, route.method),
      ...(kind === 'pipe' ? route.parameters.flatMap(({ pipes }) => pipes) : []),
    ];
    const own = declared.map((each) =>
      typeof each === 'function'
        ? { node: route.node.host.injectables.get(each) }
        : { instance: each },
    );
    return [...this.#global(kind), ...own];
  }

  /** The providers behind a route's pipes, interceptors and filters. */
  nodesAround(route: Route): ProviderNode[] {
    const known = (this.#nodesByInstance ??= new Map(
      this.container.providers().map((node) => [node.instance, node]),
    ));
    return (['interceptor', 'pipe', 'filter'] as const)
      .flatMap((kind) => this.around(route, kind))
      .map(({ node, instance }) => node ?? (instance ? known.get(instance) : undefined))
      .filter((node) => node !== undefined);
  }

  holdContextIn(route: Route, kind: 'pipe' | 'filter'): void {
    const method = kind === 'pipe' ? 'transform' : 'catch';
    for (const { instance, node } of this.around(route, kind)) {
      if (this.#held.has(node ?? instance)) continue;
      this.#held.add(node ?? instance);
      if (node) adaptInstances(node, (each) => holdDuring(each, method));
      else holdDuring(instance, method);
    }
  }

  #global(kind: Kind): Enhancer[] {
    const { config } = this;
    const [instances, nodes]: unknown[][] =
      kind === 'pipe'
        ? [config.getGlobalPipes(), config.getGlobalRequestPipes()]
        : kind === 'filter'
          ? [config.getGlobalFilters(), config.getGlobalRequestFilters()]
          : [config.getGlobalInterceptors(), config.getGlobalRequestInterceptors()];
    return [
      ...instances!.map((instance) => ({ instance })),
      ...nodes!.map((node) => ({ node: node as ProviderNode })),
    ];
  }
}
