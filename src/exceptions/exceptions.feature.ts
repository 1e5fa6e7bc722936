import type { ArgumentsHost, ExceptionFilter } from '@nestjs/common';
import type { AbstractHttpAdapter, ApplicationConfig, ModuleRef } from '@nestjs/core';
import type { Context } from '../context/context.js';
import { ScopeError } from '../support/errors.js';
import { currentContext, runInFrame } from '../context/frame.js';
import { logFailure } from '../support/log.js';
import type { ProviderNode } from '../internals/nest-container.js';
import { catches, runExceptionFilters } from '../internals/nest-filters.js';
import { enhancersOf, type HandlerKind } from '../internals/nest-handlers.js';
import { claimingFilter } from '../routes/claiming-filter.js';
import { type Advice, covers, REQUEST_ADVICE_METHODS } from '../routes/controller-advice.js';
import { type HandlerMethod, labelOf } from '../routes/handler-method.js';
import { holdUntilSettled } from '../routes/holding.js';
import type { BodyWriter, Route, RouteFeature } from '../routes/route.js';
import { contextOfHost } from '../routes/route-steps.js';
import { classOf, type Container } from '../beans/container.js';
import { ExceptionHandlerMap, type Match } from './exception-handler-map.js';
import { respondWith } from './exception-response.js';

export interface ExceptionsHost {
  readonly moduleRef: ModuleRef;
  readonly config: ApplicationConfig;
  readonly adapter: AbstractHttpAdapter;
}

type Finder = (error: unknown, context: Context | undefined) => Match | undefined;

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
  /** While an error is sent on after a handler failed, the levels up to this one let it pass. */
  #passed = 0;

  constructor(
    private readonly host: ExceptionsHost,
    private readonly container: Container,
    private readonly advice: () => readonly Advice[],
    private readonly writerOutsideRoutes: (
      exceptionHandler: HandlerMethod,
    ) => BodyWriter | undefined,
  ) {}

  configure(route: Route): void {
    if (route.kind !== 'http') return;
    const own = this.#mapOf(route.node);
    if (own.methods.length > 0)
      route.filters.push(this.#filter(CONTROLLER, (error) => own.find(error)));
    const maps = this.#adviceCovering(route.handler);
    for (const map of maps) route.collaborators.add(map.methods[0]!.node);
    this.#adviceMaps.set(route, maps);
    if (maps.length === 0 || this.host.config.getGlobalRequestFilters().length === 0) return;
    // Nest tries global filters of its own request scope ahead of all other global ones, ours too.
    const ahead = enhancersOf('filter', route.handler.controller);
    const find: Finder = (error, context) =>
      ahead.some((filter) => catches(filter, error))
        ? undefined
        : this.#findInAdvice(error, context);
    route.filters.unshift(this.#filter(ADVICE, find));
  }

  finish(kind: HandlerKind): void {
    if (kind !== 'http') return;
    this.#refuseStrayHandlers();
    this.#refuseIdleAdvice();
    const outside = this.#adviceCovering(undefined);
    this.#adviceMaps.set(undefined, outside);
    for (const { handler } of outside.flatMap(({ methods }) => methods)) {
      this.#writersOutsideRoutes.set(handler, this.writerOutsideRoutes(handler));
    }
    if (![...this.#adviceMaps.values()].some((maps) => maps.length > 0)) return;
    this.host.config.addGlobalFilter(
      this.#filter(ADVICE, (error, context) => this.#findInAdvice(error, context)),
    );
  }

  #mapOf(node: ProviderNode): ExceptionHandlerMap {
    let map = this.#maps.get(node);
    if (!map) this.#maps.set(node, (map = new ExceptionHandlerMap(node, classOf(node)!)));
    return map;
  }

  #adviceCovering(handler: HandlerMethod | undefined): ExceptionHandlerMap[] {
    return this.advice()
      .filter((advice) => this.#mapOf(advice.node).methods.length > 0 && covers(advice, handler))
      .map(({ node }) => this.#mapOf(node));
  }

  #findInAdvice(error: unknown, context: Context | undefined): Match | undefined {
    for (const map of this.#adviceMaps.get(context?.route) ?? []) {
      const match = map.find(error);
      if (match) return match;
    }
    return undefined;
  }

  #filter(level: number, find: Finder): ExceptionFilter {
    const claims = (error: unknown): boolean => {
      const context = currentContext();
      const answerable = !context || (context.transport === 'http' && !context.exchange?.started);
      return level > this.#passed && answerable && find(error, context) !== undefined;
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
    match: Match | undefined,
    error: unknown,
    host: ArgumentsHost,
    context: Context,
  ): Promise<void> {
    const route = context.route as Route | undefined;
    const { adapter, config } = this.host;
    try {
      if (match) {
        const bodyWriter = route ? route.bodyWriter : this.#writersOutsideRoutes.get(match.handler);
        const interceptors = config.getGlobalInterceptors();
        return await respondWith(match, context, host.getArgByIndex(1), {
          adapter,
          interceptors,
          bodyWriter,
        });
      }
    } catch (thrown) {
      const rethrown = thrown === error || thrown === match!.error;
      if (!rethrown)
        logFailure(`The exception handler ${labelOf(match!.handler)} failed`, thrown, context.id);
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

  /** Most likely a method's name is misspelt, and a check that it holds would never run. */
  #refuseIdleAdvice(): void {
    const methods = [...REQUEST_ADVICE_METHODS, 'beforeBodyWrite'];
    for (const { node, type, instance } of this.advice()) {
      if (methods.some((name) => name in instance) || this.#mapOf(node).methods.length > 0)
        continue;
      throw new ScopeError(
        `${type.name} has @ControllerAdvice(), but no method that would be called.\n` +
          `Give it ${methods.join('(), ')}() or an @ExceptionHandler().`,
      );
    }
  }

  #refuseStrayHandlers(): void {
    const advice = new Set(this.advice().map(({ type }) => type));
    const controllers = new Set(this.container.controllers().map(classOf));
    for (const node of this.container.providers()) {
      const type = classOf(node);
      if (
        !type ||
        advice.has(type) ||
        controllers.has(type) ||
        this.#mapOf(node).methods.length === 0
      )
        continue;
      throw new ScopeError(
        `${type.name} has an @ExceptionHandler(), but is neither a controller nor an advice.\n` +
          'Put @ControllerAdvice() on the class.',
      );
    }
  }
}
