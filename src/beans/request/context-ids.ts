import { type ContextId, MetadataScanner } from '@nestjs/core';
import { type Awaitable, inTurn, isObject } from '../../support/awaitable.js';
import { ScopeError } from '../../support/errors.js';
import { logger } from '../../support/log.js';
import { processWide } from '../../support/process-wide.js';
import { OPENS_SCOPE, realInstanceOf } from '../../support/wrap-method.js';
import { type ModuleNode, moduleRefOf, type ProviderNode } from '../../internals/nest/container.js';
import {
  type ContextIdWatcher,
  findContextIdsWith,
  hasContextId,
  registerRequest,
  watchResolving,
} from '../../internals/nest/context-ids.js';
import type { Application } from '../../context/application.js';
import type { Context } from '../../context/context.js';
import { currentContext } from '../../context/frame.js';
import type { InjectedBean } from '../bean-dependencies.js';
import { definitionOf } from '../bean-definition.js';
import { classOf, type Container } from '../container.js';
import { isScopedProxy } from '../proxy/scoped-proxy.js';
import { nameOf, REQUEST_PROXY } from '../tokens.js';

const CONTEXT_ID = Symbol.for('nestjs-spring-scopes/context-id');

/** The scopes in which the instance does not depend on who is asking. */
const IMPERSONAL_SCOPES = ['request', 'prototype', 'refresh'];

const byApplication = processWide('context-ids', () => new WeakMap<Application, ContextIds>());

/**
 * Keeps code that uses Nest's context ids right beside scoped beans. Those beans follow the current
 * context, and know nothing of the id that a class around them was resolved under.
 */
export class ContextIds implements ContextIdWatcher {
  readonly #warned = new Set<ProviderNode>();
  readonly #eagerBehind = new Map<ProviderNode, InjectedBean[]>();
  #inUse: boolean | undefined;

  constructor(
    private readonly container: Container,
    private readonly beanOf: (node: ProviderNode) => InjectedBean | undefined,
  ) {}

  mount(app: Application): void {
    byApplication.set(app, this);
    watchResolving(moduleRefOf(this.container.modules[0]!), this);
    findContextIdsWith(findContextId);
  }

  /**
   * One id for the whole request, with its `REQUEST`. Nest sees to that on the routes that it builds
   * per request, and a route stops being one of those when its providers are moved.
   */
  idOf(context: Context, create: () => ContextId): ContextId {
    this.#inUse ??= this.container.everything().some((node) => this.#isPerRequest(node));
    if (!this.#inUse) return create();
    let id = context.slot<ContextId>(CONTEXT_ID);
    if (id) return id;
    id = context.setSlot(CONTEXT_ID, create());
    const request = context.graphql?.value ?? context.request;
    registerRequest(moduleRefOf(this.container.modules[0]!), request, id);
    return id;
  }

  /** Nest's `resolve()` ran the factories behind its token, so it still does for `eager: 'injected'`. */
  beforeResolve(token: unknown, module: ModuleNode | undefined, request: unknown): Awaitable<void> {
    const context = currentContext();
    const foreign =
      !carriesNothing(request) && !(context?.readable && isRequestOf(context, request));
    const node = foreign || context ? this.container.find(token, module) : undefined;
    if (!node) return undefined;
    if (foreign) return this.#refuseForeign(node, request, context);
    return inTurn(this.#eagerBeansBehind(node), (bean) => bean.isActive() && bean.resolve());
  }

  #eagerBeansBehind(node: ProviderNode): InjectedBean[] {
    let beans = this.#eagerBehind.get(node);
    if (beans) return beans;
    const reached = opensItsOwnContext(node)
      ? []
      : this.container.reach([node], { onDemand: false });
    beans = [...reached]
      .filter((each) => definitionOf(each)?.eagerIfInjected)
      .map((each) => this.beanOf(each)!);
    this.#eagerBehind.set(node, beans);
    return beans;
  }

  #refuseForeign(node: ProviderNode, request: unknown, context: Context | undefined): void {
    if (opensItsOwnContext(node)) return;
    const followers = [...this.container.reach([node])].filter((each) => this.#follows(each));
    if (followers.length === 0) return;
    const moved = followers.find((each) => definitionOf(each)?.scope === 'request');
    const message =
      `${nameOf(node.token)} was resolved for a request from registerRequestByContextId(), but ` +
      `${nameOf((moved ?? followers[0]!).token)} goes by the current context, and would not see that request.\n` +
      'Use the class inside runInRequestScope(work, { request }), and resolve it there.';
    // With no context a use fails by itself. A logger that reads the caller's request may be meant.
    if (context && (moved || (isObject(request) && 'headers' in request)))
      throw new ScopeError(message);
    if (!this.#warned.has(node)) logger.warn(message);
    this.#warned.add(node);
  }

  #isPerRequest(node: ProviderNode): boolean {
    return definitionOf(node) !== undefined || this.#follows(node);
  }

  /** It reads the current request, or the current request decides which instance it is. */
  #follows(node: ProviderNode): boolean {
    const scope = definitionOf(node)?.scope;
    if (scope !== undefined && !IMPERSONAL_SCOPES.includes(scope)) return true;
    return this.container.neighboursOf(node).some(({ token }) => token === REQUEST_PROXY);
  }
}

function findContextId(request: unknown, create: () => ContextId): ContextId {
  const context = currentContext();
  const ids = context?.readable && context.app && byApplication.get(context.app);
  if (!ids || !isObject(request) || hasContextId(request)) return create();
  // Nest looks after the id of GraphQL's own context value, and gives it to the request too.
  const asked = request !== context.graphql?.value && isRequestOf(context, request);
  return asked ? ids.idOf(context, create) : create();
}

/** By identity, since a copy of the request may have been given another tenant. */
function isRequestOf(context: Context, given: unknown): boolean {
  const own: unknown = context.request;
  if (!isObject(own) || !isObject(given)) return false;
  const request = isScopedProxy(given) ? realInstanceOf(given) : given;
  const { graphql } = context;
  return (
    [own, own.raw, graphql?.value, graphql?.mergedWith(own)].includes(request as object) ||
    (given.raw === own && 'routeOptions' in given)
  );
}

/** As the bare `AsyncContext` does that @nestjs/cqrs registers for a command which was given none. */
function carriesNothing(request: unknown): boolean {
  if (!isObject(request)) return request === undefined || request === null;
  // A subclass may keep what it carries in private fields.
  const isBase = Object.getPrototypeOf(Object.getPrototypeOf(request) ?? {}) === Object.prototype;
  const { id } = request;
  return isBase && Object.keys(request).length === 1 && isObject(id) && typeof id.id === 'number';
}

function opensItsOwnContext(node: ProviderNode): boolean {
  const prototype = classOf(node)?.prototype as Record<string, object> | undefined;
  return new MetadataScanner()
    .getAllMethodNames(prototype ?? null)
    .some((name) => Reflect.hasMetadata(OPENS_SCOPE, prototype![name]!));
}
