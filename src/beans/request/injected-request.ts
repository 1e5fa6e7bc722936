import { ContextIdFactory, REQUEST } from '@nestjs/core';
import { isObject } from '../../support/awaitable.js';
import { isBuilt } from '../../internals/nest/container.js';
import { hasContextId, hasContextIdStrategy } from '../../internals/nest/context-ids.js';
import { injectedValueOf } from '../../internals/nest/discovery.js';
import type { Application } from '../../context/application.js';
import type { Context } from '../../context/context.js';
import type { Container } from '../container.js';
import { BeanStore } from '../store/bean-store.js';

/** What a test has provided in place of Nest's `REQUEST`, which is otherwise made per request. */
export function mockedRequestIn(container: Container): object | undefined {
  const node = container.modules
    .map(({ providers }) => providers.get(REQUEST))
    .find((each) => each?.isDependencyTreeStatic() && isBuilt(each));
  const mock = node && injectedValueOf(node);
  return isObject(mock) ? mock : undefined;
}

/** Decides what Nest's `REQUEST` token gives to the request-scoped beans of one application. */
export class InjectedRequest {
  #store: BeanStore | undefined;

  constructor(
    private readonly container: Container,
    private readonly app: Application,
  ) {}

  /** An application that serves is no unit test, and its callers must not share one request. */
  get mock(): object | undefined {
    return this.app.serves ? undefined : mockedRequestIn(this.container);
  }

  /**
   * A test that mocks the request calls its beans with no context. They then live in here. While a
   * context is open, such a call is more likely from code that has lost it.
   */
  get storeOutsideContexts(): BeanStore | undefined {
    return this.app.open.isEmpty && this.mock ? (this.#store ??= new BeanStore()) : undefined;
  }

  /** Nothing, in a job that has no request. */
  in(context: Context | undefined): object | undefined {
    const own: object | undefined = context?.request;
    if (!context || !own) return this.mock;
    const request = context.graphql?.mergedWith(own) ?? own;
    // Nest copies a strategy's payload onto the request, but only on routes that it builds itself.
    if (hasContextIdStrategy() && (context.parent ?? context).exchange && !hasContextId(request))
      Object.assign(own, ContextIdFactory.getByRequest(request).payload);
    return request;
  }
}
