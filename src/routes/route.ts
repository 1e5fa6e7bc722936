import type { ExceptionFilter, Type } from '@nestjs/common';
import type { Awaitable } from '../support/awaitable.js';
import type { Context } from '../context/context.js';
import type { Method } from '../support/wrap-method.js';
import type { ProviderNode } from '../internals/nest/container.js';
import type { HandlerKind } from '../internals/nest/handlers.js';
import { type DeclaredParameter, parametersOf } from '../internals/nest/parameters.js';
import { describeHandler, type HandlerMethod, labelOf } from './handler-method.js';

export type Step = (context: Context) => unknown;

export type ArgumentStep = (context: Context, args: unknown[]) => unknown;

/** Applies response advice to a body. */
export type BodyWriter = (body: unknown, context: Context) => Awaitable<unknown>;

/** Something that has a say in every route, once, at boot. */
export interface RouteFeature {
  configure(route: Route): void;
  /** Runs after all routes of one kind are configured, and before Nest builds them. */
  finish?(kind: HandlerKind, routes: readonly Route[]): void;
}

/** One handler in one application, and all that was decided for it at boot. */
export class Route {
  readonly handler: HandlerMethod;
  readonly label: string;
  readonly parameters: readonly DeclaredParameter[];
  /** Runs after the last guard. */
  readonly afterGuards: Step[] = [];
  /** Runs inside all interceptors, before the first pipe. HTTP only. */
  readonly beforePipes: Step[] = [];
  /** Runs between the last pipe and the handler, and may change its arguments in place. HTTP only. */
  readonly beforeHandler: ArgumentStep[] = [];
  /** Tried after the method's own filters and before the controller's. */
  readonly filters: ExceptionFilter[] = [];
  /** The advice, resolvers and other providers that work for this route besides its controller. */
  readonly collaborators = new Set<ProviderNode>();
  /** How to resolve each parameter that an argument resolver serves. */
  readonly resolvers = new Map<object, Step>();
  /** Advice needs the exact bytes of the body, so a parser's refusal must wait for it. */
  readsRawBody = false;
  bodyWriter: BodyWriter | undefined;
  /** What Nest calls in place of `method`. */
  installed: Method;

  constructor(
    readonly kind: HandlerKind,
    readonly node: ProviderNode,
    controller: Type,
    methodName: string,
    readonly method: Method,
    /** Turns an HTTP error of ours into one that the transport sends to its client. */
    readonly translateError?: (error: unknown) => Promise<never>,
  ) {
    this.handler = describeHandler(controller, methodName, method);
    this.label = labelOf(this.handler);
    this.parameters = parametersOf(controller, methodName);
    this.installed = method;
  }

  /** Without us, the handler would get other arguments or give another answer. */
  get hasWork(): boolean {
    const { afterGuards, beforePipes, beforeHandler, bodyWriter } = this;
    return afterGuards.length + beforePipes.length + beforeHandler.length > 0 || !!bodyWriter;
  }
}

/** Metadata of an installed method. Whoever wraps a handler copies that, or Nest would lose the route. */
export const ROUTES = Symbol.for('nestjs-spring-scopes/routes');

export type RoutesByKind = Partial<Record<string, Route>>;

export function routesOf(handler: object | undefined): RoutesByKind | undefined {
  return handler && (Reflect.getMetadata(ROUTES, handler) as RoutesByKind | undefined);
}

export function routeOf(handler: object | undefined, kind: string): Route | undefined {
  return routesOf(handler)?.[kind];
}
