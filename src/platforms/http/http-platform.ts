import { RequestMethod } from '@nestjs/common';
import type { AbstractHttpAdapter, ApplicationConfig, ModuleRef } from '@nestjs/core';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Application } from '../../context/application.js';
import { ignore, isPromise } from '../../support/awaitable.js';
import type { Context } from '../../context/context.js';
import type { BootWarnings } from '../../support/boot-warnings.js';
import { ScopeError } from '../../support/errors.js';
import { currentFrame, runInFrame } from '../../context/frame.js';
import { openContext } from '../../context/open-context.js';
import type { RequestLike } from '../../context/request-context.js';
import { contextOfRequest } from '../../context/request-link.js';
import { disguiseAs, type Method } from '../../support/wrap-method.js';
import { ExecutionContextHost, runExceptionFilters } from '../../internals/nest/filters.js';
import { type Route, routeOf } from '../../routes/route.js';
import type { ExpressApp } from '../../internals/express.js';
import { ExpressDriver } from './express-driver.js';
import { type FastifyApp, FastifyDriver } from './fastify-driver.js';
import type { HttpDriver, HttpPair } from './http-driver.js';
import { type ExchangeHost, HttpExchange } from './http-exchange.js';
import { incomingId } from './incoming-id.js';
import { contextIn, linkRequest } from './own-context.js';
import { RawBodies } from './raw-bodies.js';
import { type BodySettings, cacheBody } from './record-body.js';

export interface HttpSettings {
  readonly idHeader: string | undefined;
  readonly trustsId: ((request: RequestLike) => boolean) | undefined;
  readonly body: BodySettings | undefined;
}

/** Opens a context for each HTTP request, and keeps Nest's routes and filters inside it. */
export class HttpPlatform implements ExchangeHost {
  readonly rawBodies: RawBodies;
  /** Runs as a request reaches its route, ahead of the guards. */
  onRoute: ((context: Context) => void) | undefined;
  adapter!: AbstractHttpAdapter;
  #driver!: HttpDriver;
  #rawRoutes: readonly Route[] = [];
  readonly #matchers = new Map<object, ((pair: HttpPair) => boolean)[]>();

  constructor(
    private readonly app: Application,
    private readonly settings: HttpSettings,
    readonly config: ApplicationConfig,
    readonly moduleRef: ModuleRef,
    private readonly warnings: BootWarnings,
  ) {
    this.rawBodies = new RawBodies(app, () => this.#driver.parsers);
  }

  /** Called as soon as the adapter exists, which is ahead of `app.use()` and the parsers. */
  mount(adapter: AbstractHttpAdapter): void {
    if (adapter === this.adapter) return;
    this.adapter = adapter;
    this.#driver = driverFor(adapter);
    this.#driver.mount(
      (request, response, proceed) => runInFrame(this.#open(request, response), proceed),
      this.warnings,
    );
    this.#resumeHere();
    for (const method of Object.keys(RequestMethod)) this.#wrapRegistration(method.toLowerCase());
    this.#wrapFallbacks();
  }

  /** Called once the routes are known, which is after the parsers are in place. */
  serve(routes: readonly Route[]): void {
    this.#resumeHere();
    this.#rawRoutes = routes.filter(({ readsRawBody }) => readsRawBody);
    if (this.#rawRoutes.length === 0) return;
    this.#driver.parsers.deferRefusals(this.rawBodies);
    // Routes may share a path, as versions do. One that does not read raw bytes refuses as before.
    this.config.getGlobalGuards().unshift({
      canActivate: (host): boolean => {
        const context =
          host.getType() === 'http' ? contextOfRequest(host.getArgByIndex(0)) : undefined;
        if (context && !(context.route as Route | undefined)?.readsRawBody)
          this.rawBodies.confirmOriginal(context);
        return true;
      },
    });
  }

  mayReach(pair: HttpPair, routes: Iterable<object>): boolean {
    for (const route of routes)
      if (this.#matchers.get(route)?.some((matches) => matches(pair))) return true;
    return false;
  }

  sendToFilters(context: Context, error: unknown): void {
    const route = context.route as Route | undefined;
    const host = new ExecutionContextHost([context.request, context.response, ignore]);
    runExceptionFilters(this, route && { node: route.node, method: route.installed }, error, host);
  }

  #open(request: RequestLike, response: object): Context {
    const { idHeader, trustsId, body: bodySettings } = this.settings;
    const pair = this.#driver.pairOf(request, response);
    const exchange = new HttpExchange(pair, this);
    if (trustsId || this.app.settings.generateId) this.#driver.complete?.(request);
    const id = trustsId && incomingId(request, idHeader!, trustsId);
    const body = bodySettings && cacheBody(pair.req, bodySettings);
    const context = openContext({
      app: this.app,
      transport: 'http',
      id,
      request,
      response,
      body,
      exchange,
    });
    exchange.attach(context);
    this.#sendId(context, pair);
    if (this.#rawRoutes.length > 0 && this.mayReach(pair, this.#rawRoutes))
      this.rawBodies.capture(context, pair);
    return context;
  }

  #sendId(context: Context, { res }: HttpPair): void {
    const { idHeader } = this.settings;
    if (idHeader !== undefined && !res.headersSent) res.setHeader(idHeader, context.id);
  }

  /** This application's context for the request, whatever middleware or another application did. */
  #contextFor(request: unknown, response: unknown): Context {
    const linked = contextOfRequest(request);
    if (linked?.app === this.app) return linked;
    const context = contextIn(this.app, request);
    if (!context) return this.#open(request as RequestLike, response as object);
    const pair = this.#driver.pairOf(request as RequestLike, response as object);
    linkRequest(pair.req, context);
    this.#sendId(context, pair);
    return context;
  }

  /** The middleware that is added from here on is this application's. */
  #resumeHere(): void {
    this.#driver.resumeHere?.((request, response, proceed) =>
      runInFrame(this.#contextFor(request, response), proceed),
    );
  }

  /** Holds the request's context open, for `serveHeld` to release. */
  #enter(request: unknown, response: unknown, route: Route | undefined): Context {
    const context = this.#contextFor(request, response);
    context.lifetime.hold();
    (context.exchange as HttpExchange | undefined)?.markRouted();
    if (route) context.route = route;
    return context;
  }

  /** Nest registers each route through the adapter's `get`, `post` and so on. */
  #wrapRegistration(name: string): void {
    const { adapter } = this;
    const register = Reflect.get(adapter, name) as Method | undefined;
    if (typeof register !== 'function') return;
    Reflect.set(adapter, name, (...args: unknown[]): unknown => {
      const handler = args.at(-1);
      const route = typeof handler === 'function' && routeOf(handler, 'http');
      if (!route) return register.apply(adapter, args);
      const result = register.apply(adapter, [
        ...args.slice(0, -1),
        this.#wrapRoute(route, handler as Method),
      ]);
      this.#addMatcher(route, name.toUpperCase(), args[0]);
      return result;
    });
  }

  #wrapRoute(route: Route, handler: Method): Method {
    const start = (
      context: Context,
      request: unknown,
      response: unknown,
      next: unknown,
    ): unknown => {
      if (context.active) this.onRoute?.(context);
      try {
        return handler(request, response, next);
      } catch (error) {
        // The route itself is async. This is a filter ahead of it, such as for the host.
        context.route = undefined;
        throw error;
      }
    };
    const wrapped = (request: unknown, response: unknown, next: unknown): unknown =>
      serveHeld(this.#enter(request, response, route), start, request, response, next);
    return Object.assign(disguiseAs(handler, wrapped), handler);
  }

  #addMatcher(route: Route, own: string, path: unknown): void {
    const matchesPath = this.#driver.matcherFor(path);
    const matches = (pair: HttpPair): boolean => {
      const { method } = pair.request;
      return (
        (own === method || own === 'ALL' || (own === 'GET' && method === 'HEAD')) &&
        matchesPath(pair)
      );
    };
    this.#matchers.set(route, [...(this.#matchers.get(route) ?? []), matches]);
  }

  /** The handlers for unknown paths and for errors outside routes. */
  #wrapFallbacks(): void {
    this.#wrapFallback(
      'setNotFoundHandler',
      (handler) => (request, response, next) =>
        serveHeld(this.#enter(request, response, undefined), (context) => {
          context.route = undefined;
          const refusal = this.rawBodies.refusalOf(request as object);
          if (refusal) return this.sendToFilters(context, refusal);
          return afterReceivedBytes(context, () => handler(request, response, next));
        }),
    );
    this.#wrapFallback(
      'setErrorHandler',
      (handler) => (error, request, response, next) =>
        serveHeld(this.#enter(request, response, undefined), (context) => {
          context.fail(error);
          return afterReceivedBytes(context, () => handler(error, request, response, next));
        }),
    );
  }

  #wrapFallback(setter: string, wrap: (handler: Method) => Method): void {
    const { adapter } = this;
    const set = Reflect.get(adapter, setter) as Method;
    Reflect.set(adapter, setter, (handler: Method, ...rest: unknown[]): unknown =>
      set.call(adapter, wrap(handler), ...rest),
    );
  }
}

type Start = (context: Context, request: unknown, response: unknown, next: unknown) => unknown;

/** Runs one of Nest's handlers in `context`, and releases the hold on that when it has settled. */
function serveHeld(
  context: Context,
  start: Start,
  request?: unknown,
  response?: unknown,
  next?: unknown,
): unknown {
  const { lifetime } = context;
  const release = lifetime.release.bind(lifetime);
  let result: unknown;
  try {
    return (result =
      currentFrame() === context
        ? start(context, request, response, next)
        : runInFrame(context, start.bind(undefined, context, request, response, next)));
  } finally {
    if (isPromise(result)) result.then(release, release);
    else release();
  }
}

/** A request may be refused on its headers, before Node has passed on the body that came with them. */
function afterReceivedBytes({ body, exchange }: Context, handle: () => unknown): unknown {
  const arriving =
    body.contentType !== undefined &&
    (exchange as HttpExchange | undefined)?.pair.req.complete === false;
  return arriving ? nextTurn().then(handle) : handle();
}

function driverFor(adapter: AbstractHttpAdapter): HttpDriver {
  const type = adapter.getType();
  if (type === 'express') return new ExpressDriver(adapter.getInstance<ExpressApp>(), adapter);
  if (type === 'fastify') return new FastifyDriver(adapter.getInstance<FastifyApp>());
  throw new ScopeError(
    `ScopeModule does not know the HTTP adapter "${type}".\nUse Express or Fastify.`,
  );
}
