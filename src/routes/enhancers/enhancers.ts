import type { ApplicationConfig } from '@nestjs/core';
import type { Method } from '../../support/wrap-method.js';
import type { ProviderNode } from '../../internals/nest/container.js';
import { type EnhancerKind, enhancersOf } from '../../internals/nest/handlers.js';
import type { BeanRegistry } from '../../beans/bean-registry.js';
import { adaptInstances, holding } from './holding.js';
import { givingOwnErrors } from './own-errors.js';
import { pinned } from './pin-interceptor.js';
import type { Route } from '../route.js';
import { wrapEnhancer } from './wrap-enhancer.js';

/** A pipe, interceptor or filter: an instance that the application made, or a node of Nest's. */
interface Enhancer {
  readonly instance?: unknown;
  readonly node?: ProviderNode;
}

type Kind = Exclude<EnhancerKind, 'guard'>;

const WRAPPERS = {
  pipe: ['transform', holding],
  filter: ['catch', (method: Method): Method => holding(givingOwnErrors(method))],
  interceptor: ['intercept', pinned],
} as const;

/** Finds the application's own enhancers around a route, and ties them to their context. */
export class Enhancers {
  readonly #tied = { pipe: new Set(), filter: new Set(), interceptor: new Set() };
  #nodesByInstance: Map<unknown, ProviderNode> | undefined;

  constructor(
    readonly config: ApplicationConfig,
    private readonly registry: BeanRegistry,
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
    return (['interceptor', 'pipe', 'filter'] as const)
      .flatMap((kind) => this.around(route, kind))
      .map((enhancer) => this.#nodeOf(enhancer))
      .filter((node) => node !== undefined);
  }

  tieToContext(route: Route, kind: Kind): void {
    const [name, wrap] = WRAPPERS[kind];
    const tie = (instance: unknown): void => {
      if (wrapEnhancer(instance, name, wrap)) return;
      this.registry.warnings.add(
        `The ${kind} ${(instance as object).constructor?.name} of ${route.label} is frozen or sealed, ` +
          "so its work cannot be tied to its request's context.\nDo not freeze it.",
      );
    };
    const tied = this.#tied[kind];
    for (const enhancer of this.around(route, kind)) {
      const node = this.#nodeOf(enhancer);
      if (tied.has(node ?? enhancer.instance)) continue;
      tied.add(node ?? enhancer.instance);
      const bean = node && this.registry.beanOf(node);
      if (bean) bean.factory.adapters.push(tie);
      else if (node) adaptInstances(node, tie);
      else tie(enhancer.instance);
    }
  }

  #nodeOf({ node, instance }: Enhancer): ProviderNode | undefined {
    this.#nodesByInstance ??= new Map(
      this.registry.container.providers().map((each) => [each.instance, each]),
    );
    return node ?? (instance ? this.#nodesByInstance.get(instance) : undefined);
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
