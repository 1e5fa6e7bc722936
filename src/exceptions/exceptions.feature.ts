import type { ArgumentsHost, ExceptionFilter } from '@nestjs/common';
import type { AbstractHttpAdapter, ApplicationConfig, ModuleRef } from '@nestjs/core';
import type { Context } from '../context/context.js';
import { currentContext, runInFrame } from '../context/frame.js';
import { logFailure } from '../support/log.js';
import type { ProviderNode } from '../internals/nest/container.js';
import { catches, runExceptionFilters } from '../internals/nest/filters.js';
import { enhancersOf, type HandlerKind } from '../internals/nest/handlers.js';
import { claimingFilter } from '../routes/claiming-filter.js';
import { type Advice, covers } from '../routes/controller-advice.js';
import { type HandlerMethod, labelOf } from '../routes/handler-method.js';
import { holdUntilSettled } from '../routes/enhancers/holding.js';
import type { BodyWriter, Route, RouteFeature } from '../routes/route.js';
import { contextOfHost } from '../routes/route-steps.js';
import type { BeanRegistry } from '../beans/bean-registry.js';
import { classOf } from '../beans/container.js';
import { ExceptionHandlerMap, type Match } from './exception-handler-map.js';
import { respondWith } from './exception-response.js';
import { HandlerArguments, type ResolverLookup } from './handler-arguments.js';
import {
  checkHandler,
  refuseIdleAdvice,
  refuseStrayHandlers,
  warnOfUnreachedHandlers,
} from './handler-checks.js';

export interface ExceptionsHost {
  readonly moduleRef: ModuleRef;
  readonly config: ApplicationConfig;
  readonly adapter: AbstractHttpAdapter;
}

/** What exception handlers use of the other features. */
export interface HandlerSupport {
  writerOutsideRoutes(exceptionHandler: HandlerMethod): BodyWriter | undefined;
  readonly resolverFor: ResolverLookup;
}

/** The handlers for an error, in the order in which they are tried. Each class offers one. */
type Finder = (error: unknown, context: Context | undefined) => Match[];

const CONTROLLER = 1;
const ADVICE = 2;

/**
 * Puts `@ExceptionHandler()` methods among Nest's filters: a controller's after the method's
 * filters, and the advice's ahead of the global ones.
 */
export class ExceptionsFeature implements RouteFeature {
  readonly #maps = new Map<ProviderNode, ExceptionHandlerMap>();
  /** The advice that covers each route, and under `undefined` what covers errors outside routes. */
  readonly #adviceMaps = new Map<object | undefined, ExceptionHandlerMap[]>();
  readonly #writersOutsideRoutes = new Map<HandlerMethod, BodyWriter | undefined>();
  readonly #arguments = new Map<HandlerMethod, HandlerArguments>();
  /** While an error is sent on after a handler failed, the levels up to this one let it pass. */
  #passed = 0;

  constructor(
    private readonly host: ExceptionsHost,
    private readonly registry: BeanRegistry,
    private readonly advice: () => readonly Advice[],
    private readonly support: HandlerSupport,
  ) {}

  configure(route: Route): void {
    if (route.kind !== 'http') return;
    const own = this.#mapOf(route.node);
    if (own.methods.length > 0)
      route.filters.push(this.#filter(CONTROLLER, (error) => matchesIn([own], error)));
    const maps = this.#adviceCovering(route.handler);
    for (const { node, handler } of [own, ...maps].flatMap(({ methods }) => methods)) {
      for (const each of [node, ...this.#arguments.get(handler)!.collaborators])
        if (each !== route.node) route.collaborators.add(each);
    }
    this.#adviceMaps.set(route, maps);
    if (maps.length === 0 || this.host.config.getGlobalRequestFilters().length === 0) return;
    // Nest tries global filters of its own request scope ahead of all other global ones, ours too.
    const ahead = enhancersOf('filter', route.handler.controller);
    const find: Finder = (error, context) =>
      ahead.some((filter) => catches(filter, error)) ? [] : this.#findInAdvice(error, context);
    route.filters.unshift(this.#filter(ADVICE, find));
  }

  finish(kind: HandlerKind): void {
    const { container, warnings } = this.registry;
    if (kind === 'http' || kind === 'rpc') warnOfUnreachedHandlers(container, warnings);
    if (kind !== 'http') return;
    refuseStrayHandlers(container, this.advice());
    refuseIdleAdvice(this.advice());
    const outside = this.#adviceCovering(undefined);
    this.#adviceMaps.set(undefined, outside);
    for (const { handler } of outside.flatMap(({ methods }) => methods)) {
      this.#writersOutsideRoutes.set(handler, this.support.writerOutsideRoutes(handler));
    }
    if (![...this.#adviceMaps.values()].some((maps) => maps.length > 0)) return;
    this.host.config.addGlobalFilter(
      this.#filter(ADVICE, (error, context) => this.#findInAdvice(error, context)),
    );
  }

  #mapOf(node: ProviderNode): ExceptionHandlerMap {
    let map = this.#maps.get(node);
    if (map) return map;
    this.#maps.set(node, (map = new ExceptionHandlerMap(node, classOf(node)!)));
    const { warnings } = this.registry;
    for (const each of map.methods) {
      checkHandler(each, warnings);
      const args = new HandlerArguments(each, this.host.config, this.support.resolverFor, warnings);
      this.#arguments.set(each.handler, args);
    }
    return map;
  }

  #adviceCovering(handler: HandlerMethod | undefined): ExceptionHandlerMap[] {
    return this.advice()
      .filter((advice) => this.#mapOf(advice.node).methods.length > 0 && covers(advice, handler))
      .map(({ node }) => this.#mapOf(node));
  }

  #findInAdvice(error: unknown, context: Context | undefined): Match[] {
    return matchesIn(this.#adviceMaps.get(context?.route) ?? [], error);
  }

  #filter(level: number, find: Finder): ExceptionFilter {
    const claims = (error: unknown): boolean => {
      const context = currentContext();
      const answerable = !context || (context.transport === 'http' && !context.exchange?.started);
      return level > this.#passed && answerable && find(error, context).length > 0;
    };
    return claimingFilter(claims, (error, host) => {
      // A global filter also sees what a library runs through Nest's enhancers, inside a request or not.
      if (host.getType() !== 'http') throw error;
      const context = contextOfHost(host);
      context.fail(error);
      runInFrame(context, () =>
        holdUntilSettled(this.#handle(level, find(error, context), error, host, context)),
      );
    });
  }

  /** Never rejects: Nest does not await a filter, so a rejection would end the process. */
  async #handle(
    level: number,
    matches: readonly Match[],
    error: unknown,
    host: ArgumentsHost,
    context: Context,
  ): Promise<void> {
    const route = context.route as Route | undefined;
    const { adapter, config } = this.host;
    for (const match of matches) {
      try {
        return await respondWith(match, error, context, {
          adapter,
          interceptors: config.getGlobalInterceptors(),
          bodyWriter: route ? route.bodyWriter : this.#writersOutsideRoutes.get(match.handler),
          args: this.#arguments.get(match.handler)!,
          next: host.getArgByIndex(2),
        });
      } catch (thrown) {
        if (thrown !== error && thrown !== match.error)
          logFailure(`The exception handler ${labelOf(match.handler)} failed`, thrown, context.id);
        if (context.exchange?.started) break;
      }
    }
    try {
      this.#passed = level;
      runExceptionFilters(
        this.host,
        route && { node: route.node, method: route.installed },
        error,
        host,
      );
    } catch (thrown) {
      logFailure('An exception filter failed', thrown, context.id);
    } finally {
      this.#passed = 0;
    }
  }
}

function matchesIn(maps: readonly ExceptionHandlerMap[], error: unknown): Match[] {
  return maps.flatMap((map) => map.find(error) ?? []);
}
