import type { Type } from '@nestjs/common';
import type { ContextId } from '@nestjs/core';
import { andThen, type Awaitable, inTurn, isObject } from '../../support/awaitable.js';
import { ScopeError } from '../../support/errors.js';
import { logger } from '../../support/log.js';
import { processWide } from '../../support/process-wide.js';
import { realInstanceOf } from '../../support/wrap-method.js';
import { declaredDependenciesOf } from '../../internals/nest/classes.js';
import { moduleRefOf, type ProviderNode } from '../../internals/nest/container.js';
import {
  type ContextIdWatcher,
  findContextIdsWith,
  hasContextId,
  registerRequest,
  type Resolving,
  watchResolving,
} from '../../internals/nest/context-ids.js';
import type { Application } from '../../context/application.js';
import type { Context } from '../../context/context.js';
import { currentContext } from '../../context/frame.js';
import type { InjectedBean } from '../bean-dependencies.js';
import { definitionOf } from '../bean-definition.js';
import { classOf, type Container } from '../container.js';
import { providedTargetOf } from '../object-provider.js';
import { isScopedProxy } from '../proxy/scoped-proxy.js';
import { nameOf, REQUEST_PROXY } from '../tokens.js';
import { guardMembers, hasOpeningMethod } from './guarded-members.js';

const CONTEXT_ID = Symbol.for('nestjs-spring-scopes/context-id');

/** The scopes in which the instance does not depend on who is asking. */
const IMPERSONAL_SCOPES = ['request', 'prototype', 'refresh'];

const byApplication = processWide('context-ids', () => new WeakMap<Application, ContextIds>());

/**
 * Keeps code that uses Nest's context ids right beside scoped beans. Those beans follow the current
 * context, and know nothing of the id that a class around them was resolved under.
 */
export class ContextIds implements ContextIdWatcher {
  readonly #warned = new Set<unknown>();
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

  around(asked: Resolving, proceed: () => Promise<unknown>): Awaitable<unknown> {
    const { token, how, module, request } = asked;
    const context = currentContext();
    if (!carriesNothing(request) && !(context && isOwnRequest(context, request)))
      return this.#forAnotherRequest(asked, proceed, context);
    if (!context || how === 'load') return proceed();
    const node = how === 'create' ? undefined : this.container.find(token, module);
    // A command bus resolves a handler only to call it, and the new context does its own preloading.
    if (node && isObject(request) && carriesNothing(request) && hasOpeningMethod(classOf(node)))
      return proceed();
    // Nest ran the factories behind the token, so it still does for `eager: 'injected'`.
    const starts = how === 'create' ? this.#injectedInto(asked, false) : node ? [node] : [];
    const beans = starts.flatMap((each) => this.#eagerBeansBehind(each));
    return andThen(
      inTurn(beans, (bean) => bean.isActive() && bean.resolve()),
      proceed,
    );
  }

  #eagerBeansBehind(node: ProviderNode): InjectedBean[] {
    let beans = this.#eagerBehind.get(node);
    if (beans) return beans;
    beans = [...this.container.reach([node], { onDemand: false })]
      .filter((each) => definitionOf(each)?.eagerIfInjected)
      .map((each) => this.beanOf(each)!);
    this.#eagerBehind.set(node, beans);
    return beans;
  }

  /** Refuses whatever would answer for the current request where another one was asked for. */
  #forAnotherRequest(
    asked: Resolving,
    proceed: () => Promise<unknown>,
    context: Context | undefined,
  ): Awaitable<unknown> {
    const { token, how, request } = asked;
    const starts = how === 'create' ? this.#injectedInto(asked, true) : this.#nodesOf(asked);
    const followers = [...this.container.reach(starts)].filter(
      (each) => this.#follows(each) || each.token === REQUEST_PROXY,
    );
    const bean = followers.find((each) => definitionOf(each) !== undefined);
    const follower = bean ?? followers[0];
    if (!follower) return proceed();
    const name = follower.token === REQUEST_PROXY ? 'its @InjectRequest()' : nameOf(follower.token);
    const message =
      `${nameOf(token)} was resolved for a request from registerRequestByContextId(), but ` +
      `${name} goes by the current context, and would not see that request.\n` +
      (how === 'load'
        ? 'Put @WithRequestScope((request) => ({ request })) on the method that handles the event or job.'
        : 'Use the class inside runInRequestScope(work, { request }), and resolve it there.');
    const types = how === 'create' ? [token as Type] : starts.map(classOf);
    if (types.every(hasOpeningMethod)) {
      const guard = (instance: unknown): object =>
        guardMembers(instance as object, () => {
          const current = currentContext();
          if (current && !isOwnRequest(current, request)) throw new ScopeError(message);
        });
      return proceed().then((found) =>
        how === 'resolveEach' ? (found as unknown[]).map(guard) : guard(found),
      );
    }
    // With no context a use fails by itself. A listener's logger may be meant to read the emitter's request.
    if (context && (bean || how !== 'load')) throw new ScopeError(message);
    if (!this.#warned.has(token)) logger.warn(message);
    this.#warned.add(token);
    return proceed();
  }

  /** What `resolve()` may give, which can also be a controller or an enhancer. */
  #nodesOf({ token, how, module }: Resolving): ProviderNode[] {
    if (how === 'load') {
      const loaded = this.container.nodeOf(Object.create((token as Type).prototype as object));
      return loaded ? [loaded] : [];
    }
    const node = how === 'resolve' && this.container.find(token, module);
    return node ? [node] : this.container.everything().filter((each) => each.token === token);
  }

  /** What `create()` injects into its class. With `onDemand`, an `ObjectProvider` counts as its target. */
  #injectedInto({ token: type, module }: Resolving, onDemand: boolean): ProviderNode[] {
    return declaredDependenciesOf(type as Type).flatMap(({ token }) => {
      const target = providedTargetOf(token);
      if (target && !onDemand) return [];
      return this.container.findVisible(module!, target?.token ?? token) ?? [];
    });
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
  const asked = request !== context.graphql?.value && isOwnRequest(context, request);
  return asked ? ids.idOf(context, create) : create();
}

/** By identity, since a copy of the request may have been given another tenant. */
function isOwnRequest(context: Context, given: unknown): boolean {
  const own: unknown = context.readable && context.request;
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
