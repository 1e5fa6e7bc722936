import type { Application } from '../context/application.js';
import { andThen, type Awaitable } from '../support/awaitable.js';
import { BeanEntry, type BeanFrame, type Consumer, currentBeanFrame } from './store/bean-entry.js';
import type { BeanStore } from './store/bean-store.js';
import { outranks, type Rank } from './store/disposal-order.js';
import { BeanNotReadyError, ScopeEndedError, ScopeNotActiveError } from '../support/errors.js';
import { noContextError } from '../context/request-context.holder.js';
import type { ProviderNode } from '../internals/nest/container.js';
import type { BeanDefinition } from './bean-definition.js';
import { BeanDependencies, type DependencySource, type InjectedBean } from './bean-dependencies.js';
import { BeanFactory, type MadeBean } from './bean-factory.js';
import type { BeanScope } from './bean-scope.js';
import { type BuiltBean, construct, refusePrototypeCycle, waitFor } from './construction.js';
import { createScopedProxy, type ProxySource } from './proxy/scoped-proxy.js';
import type { BeanRanks } from './bean-ranks.js';
import type { Probes } from './proxy/probes.js';
import type { SharedBeans } from './store/shared-beans.js';
import { nameOf } from './tokens.js';

/** What all beans of one application have in common. Its registry is that. */
export interface BeanHome extends DependencySource {
  readonly app: Application;
  readonly probes: Probes;
  readonly ranks: BeanRanks;
  readonly sharedBeans: SharedBeans;
}

/** One scoped provider of one application: finds its current instance, and has it built if need be. */
export class Bean implements InjectedBean, MadeBean, BuiltBean, ProxySource {
  readonly name: string;
  readonly sharedBeans: SharedBeans;
  readonly initTimeout: number;
  readonly isPrototype: boolean;
  readonly dependencies: BeanDependencies;
  readonly factory: BeanFactory;
  #proxy: object | undefined;

  constructor(
    readonly definition: BeanDefinition,
    readonly node: ProviderNode,
    readonly scope: BeanScope,
    private readonly registry: BeanHome,
  ) {
    this.name = nameOf(definition.token);
    this.sharedBeans = registry.sharedBeans;
    this.initTimeout = registry.app.settings.initTimeout;
    this.isPrototype = scope.name === 'prototype';
    this.dependencies = new BeanDependencies(this, registry);
    this.factory = new BeanFactory(this, this.dependencies);
  }

  get proxy(): object {
    const { useClass, token, callable } = this.definition;
    return (this.#proxy ??= createScopedProxy(this, this.registry.probes, {
      label: `${this.scope.name}-scoped ${this.name}`,
      type: useClass ?? (typeof token === 'function' ? token : undefined),
      exactType: useClass !== undefined,
      callable,
    }));
  }

  get rank(): Rank {
    return this.registry.ranks.of(this.node);
  }

  /** Where a request-scoped bean lives with no context, in a test that mocks `REQUEST`. */
  get storeOutsideContexts(): BeanStore | undefined {
    return this.registry.request.storeOutsideContexts;
  }

  isActive(): boolean {
    const frame = currentBeanFrame();
    if (this.scope.isActive && !frame?.shared) return this.scope.isActive(frame);
    const store = this.#storeFor(frame);
    return store !== undefined && (this.#mayBuildIn(store, frame) || this.peek() !== undefined);
  }

  /** The current instance, if it is ready. */
  peek(): object | undefined {
    const frame = currentBeanFrame();
    return this.#ownInstance(frame) ?? this.#storeFor(frame)?.find(this, frame)?.instance;
  }

  obtain(): object | undefined {
    const frame = currentBeanFrame();
    const own = this.#ownInstance(frame);
    if (own) return own;
    const store = this.#storeFor(frame);
    const entry = store?.find(this, frame);
    if (entry || !store?.owner?.active || this.factory.mayWait) return entry?.instance;
    return this.#build(store, frame, false).instance;
  }

  /** The current instance, built now if that takes no waiting. `use` describes the use for errors. */
  get(use: string, moreAdvice?: string, consumer?: Consumer): object {
    const entry = this.#entry(use, false, moreAdvice, consumer);
    if (entry?.instance) return entry.instance;
    throw new BeanNotReadyError(
      `${this.name} is built asynchronously, and ${use} before it was ready.\n` +
        readinessAdvice(this.name, this.definition),
    );
  }

  /** Only a prototype has a `consumer`. */
  resolve(consumer?: Consumer): Awaitable<object> {
    return andThen(this.#prepare(), () => {
      const entry = this.#entry('it was asked for', true, undefined, consumer)!;
      return entry.instance ?? entry.pending!;
    });
  }

  /** `resolve()` in a store that is not the current one. */
  resolveIn(store: BeanStore): Awaitable<object> {
    const entry = store.entries.get(this) ?? this.#build(store, currentBeanFrame(), true);
    return entry.instance ?? entry.pending!;
  }

  createPrototype(
    store: BeanStore,
    canWait: boolean,
    owner?: BeanEntry,
    consumer?: Consumer,
  ): Awaitable<object> {
    const entry = this.#buildPrototype(store, canWait, owner, consumer);
    return entry.instance ?? entry.pending!;
  }

  async remove(): Promise<void> {
    if (this.isPrototype) return;
    await this.#prepare();
    const frame = currentBeanFrame();
    const store = this.#storeFor(frame);
    if (!store?.admits(frame)) throw this.#unavailable('remove() was called', frame, store);
    await this.scope.onRemove?.(this, store);
    // The caller's own next use gets a new instance. The old one is disposed when the caller ends.
    const pinned = store.owner ? undefined : store.leaseFor(frame)?.pinned;
    const stale = pinned?.get(this)?.evicted === true;
    pinned?.delete(this);
    // A caller that held an outdated instance must not evict its replacement too.
    const entry = stale ? undefined : store.entries.get(this);
    if (entry) await entry.evict();
  }

  restore(entry: BeanEntry, instance: object, injected: readonly unknown[]): boolean {
    return this.scope.restore?.(this, entry, instance, injected) ?? false;
  }

  onReady(entry: BeanEntry): void {
    this.scope.onReady?.(this, entry);
  }

  #prepare(): Awaitable<void> {
    const context = currentBeanFrame()?.context;
    return context?.active ? this.scope.prepare?.(context) : undefined;
  }

  /** The short way to a request-scoped instance that exists: no other kind is among a context's own entries. */
  #ownInstance(frame: BeanFrame | undefined): object | undefined {
    return (frame?.context?.beans as BeanStore | undefined)?.entries.get(this)?.instance;
  }

  #storeFor(frame: BeanFrame | undefined): BeanStore | undefined {
    const shared = frame?.shared;
    if (shared && !this.scope.everywhere) {
      return shared.entry.bean.scope === this.scope ? shared.entry.store : undefined;
    }
    const context = frame?.context;
    if (context && !context.app && context.active) context.join(this.registry.app);
    return this.scope.storeFor(frame, this);
  }

  /** The entry is ready or pending. There is none if it would have to be awaited and cannot be. */
  #entry(
    use: string,
    canWait: boolean,
    moreAdvice?: string,
    consumer?: Consumer,
  ): BeanEntry | undefined {
    const frame = currentBeanFrame();
    const store = this.#storeFor(frame);
    const found = this.isPrototype ? undefined : store?.find(this, frame);
    if (found?.instance) return found;
    if (!store || !this.#mayBuildIn(store, frame) || (found && found.state !== 'building')) {
      throw this.#unavailable(use, frame, store, moreAdvice);
    }
    if (found) {
      waitFor(found);
      return found;
    }
    if (this.factory.isAsync && !canWait) return undefined;
    if (this.isPrototype) {
      const owner =
        frame?.shared && frame.building?.state === 'building' ? frame.building : undefined;
      return this.#buildPrototype(store, canWait, owner, consumer);
    }
    if (
      this.sharedBeans.closed &&
      !store.owner &&
      !frame?.context?.active &&
      !this.#isDisposing(frame)
    ) {
      throw this.#unavailable(use, frame, store);
    }
    return this.#build(store, frame, canWait);
  }

  /** With `lateAccess: 'allow'` an ended context still builds what it would not have to dispose. */
  #mayBuildIn(store: BeanStore, frame: BeanFrame | undefined): boolean {
    return (
      store.admits(frame) || (store.owner?.readable === true && !this.factory.alwaysNeedsDisposal)
    );
  }

  /** At shutdown, a disposer may still build a dependency that it has never used before. */
  #isDisposing(frame: BeanFrame | undefined): boolean {
    const user = frame?.shared?.entry;
    return user !== undefined && user.state !== 'disposed' && outranks(user.bean.rank, this.rank);
  }

  #build(store: BeanStore, frame: BeanFrame | undefined, canWait: boolean): BeanEntry {
    const entry = new BeanEntry(this, store);
    store.add(entry, frame);
    // Nothing shared may outlive the shutdown, so this instance lasts only as long as its user.
    if (this.sharedBeans.closed && !store.owner) void entry.evict();
    construct(this, entry, canWait);
    return entry;
  }

  #buildPrototype(
    store: BeanStore,
    canWait: boolean,
    owner?: BeanEntry,
    consumer?: Consumer,
  ): BeanEntry {
    refusePrototypeCycle(this);
    const entry = new BeanEntry(this, store, consumer);
    construct(this, entry, canWait, owner);
    return entry;
  }

  #unavailable(
    use: string,
    frame: BeanFrame | undefined,
    store: BeanStore | undefined,
    moreAdvice?: string,
  ): Error {
    const { name, inactiveAdvice } = this.scope;
    const subject = `${this.name} is ${name}-scoped, and ${use}`;
    const context = frame?.context;
    if (context?.active === false) return context.endedError(subject);
    if (store) {
      return new ScopeEndedError(
        `${subject} after its disposal.\nStop this work in the bean's disposer, or start it with ` +
          'runInBackground(), which keeps the scope open.',
      );
    }
    if (!context && (frame?.shared || !this.scope.needsNoContext))
      return noContextError(subject, moreAdvice);
    return new ScopeNotActiveError(`${subject} where that scope is not active.\n${inactiveAdvice}`);
  }
}

function readinessAdvice(name: string, { eager, eagerIfInjected }: BeanDefinition): string {
  const inJobs = `pass { preload: [${name}] } to runInRequestScope()`;
  if (!eager && !eagerIfInjected) {
    return (
      `Put @Preload(${name}) on the handler, ${inJobs}, await its ObjectProvider's resolve(), ` +
      "or make it eager: 'injected'."
    );
  }
  return (
    `An eager bean is built after guards${eager ? '' : ', on the routes whose injection leads to it'}. ` +
    `In a guard or middleware, inject it with @InjectProvider(${name}) and await resolve(). ` +
    `In a job, ${inJobs}.`
  );
}
