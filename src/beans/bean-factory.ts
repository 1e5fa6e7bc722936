import { types } from 'node:util';
import {
  andThen,
  attempt,
  type Awaitable,
  inTurn,
  isObject,
  isThenable,
  quietly,
} from '../support/awaitable.js';
import { BeanEntry, type StoredBean } from './store/bean-entry.js';
import { BeanStore } from './store/bean-store.js';
import { ScopeError } from '../support/errors.js';
import { factoryError } from '../support/factory-error.js';
import { describeError, logger } from '../support/log.js';
import type { ProviderNode } from '../internals/nest/container.js';
import type { BeanDefinition } from './bean-definition.js';
import type { BeanDependencies } from './bean-dependencies.js';
import { isScopedProxy } from './proxy/scoped-proxy.js';

type Hooks = Record<PropertyKey, (() => unknown) | undefined>;

/** A bean, as its factory sees it. */
export interface MadeBean extends StoredBean {
  readonly definition: BeanDefinition;
  readonly node: ProviderNode;
  /** Lets the scope give a new instance its stored state. True means that `onScopeInit` is skipped. */
  restore(entry: BeanEntry, instance: object, injected: readonly unknown[]): boolean;
}

/** Makes and initialises the instances of one bean. */
export class BeanFactory {
  /** It is known to need awaiting. A plain function that returns a promise is found out on first use. */
  isAsync: boolean;
  /** Each sees every new instance. */
  readonly adapters: ((instance: object) => void)[] = [];
  readonly #hasInit: boolean;
  /** What the factory has returned, of the objects for which a second return matters. */
  readonly #returned = new WeakSet<object>();
  readonly #warned = new Set<string>();

  constructor(
    private readonly bean: MadeBean,
    private readonly dependencies: BeanDependencies,
  ) {
    const { useClass, useFactory } = bean.definition;
    const init = (useClass?.prototype as Hooks | undefined)?.onScopeInit;
    this.#hasInit = init !== undefined;
    this.isAsync = types.isAsyncFunction(useFactory ?? init);
  }

  /** False if `create` is sure to be synchronous, which spares it a frame and a timeout. */
  get mayWait(): boolean {
    return (
      this.#hasInit ||
      this.isAsync ||
      !this.bean.definition.useClass ||
      this.dependencies.hasPrototypes
    );
  }

  /** False if no instance can have a disposer. What a factory makes is not known in advance. */
  get mayNeedDisposal(): boolean {
    const { useClass, dispose } = this.bean.definition;
    return this.alwaysNeedsDisposal || (!useClass && dispose !== false);
  }

  get alwaysNeedsDisposal(): boolean {
    const { useClass, dispose } = this.bean.definition;
    if (dispose !== undefined) return dispose !== false;
    return useClass !== undefined && disposerMethodOf(useClass.prototype as Hooks) !== undefined;
  }

  /** `create` for a bean that is sure not to wait, without the closures that waiting takes. */
  createAtOnce(entry: BeanEntry): object {
    const injected = this.dependencies.valuesFor(entry, false) as readonly unknown[];
    return this.#initialise(
      entry,
      this.dependencies.construct(this.bean.definition.useClass!, injected),
      injected,
    );
  }

  create(entry: BeanEntry, canWait: boolean): Awaitable<object> {
    const { dependencies } = this;
    const values = canWait
      ? andThen(
          inTurn(dependencies.toAwait(), (bean) => bean.isActive() && bean.resolve()),
          () => dependencies.valuesFor(entry, true),
        )
      : dependencies.valuesFor(entry, false);
    return andThen(values, (injected) =>
      andThen(this.#instantiate(injected), (instance) =>
        this.#initialise(entry, instance, injected),
      ),
    );
  }

  /** For an `onScopeInit` that has timed out, and may still open what the disposer is to close. */
  disposeAfter(init: PromiseLike<unknown>, entry: BeanEntry): void {
    const dispose = this.#adoptLate(entry.disposer);
    entry.disposer = undefined;
    void Promise.resolve(init).then(dispose, dispose);
  }

  #instantiate(injected: readonly unknown[]): Awaitable<object> {
    const { useClass, useFactory } = this.bean.definition;
    if (useClass) return this.dependencies.construct(useClass, injected);
    const made = attempt(
      () => useFactory!(...(injected as never[])),
      (error) => {
        throw this.#explain(error);
      },
    );
    this.isAsync ||= isThenable(made);
    return andThen(made, (instance) => {
      if (typeof instance === 'function' && this.bean.definition.callable === undefined) {
        this.#warnOnce(
          `The factory of ${this.bean.name} returned a function or a class, which its proxy cannot ` +
            'call or construct.\nAdd callable: true to its scopedProvider().',
        );
      }
      if (isObject(instance) || typeof instance === 'function') return instance;
      throw new ScopeError(
        `The factory of ${this.bean.name} returned ${instance === null ? 'null' : typeof instance}, ` +
          'and a scoped bean must be an object.\nWrap the value, as in { value }, and test that ' +
          'field where the bean itself was tested: a proxy is never falsy.',
      );
    });
  }

  /** A factory has no name in a stack trace. An HTTP error is an answer, and passes as it is. */
  #explain(error: unknown): unknown {
    if (isHttpError(error) || error instanceof ScopeError) return error;
    const reason =
      quietly(() => String(error instanceof Error ? error.message : error)) ?? describeError(error);
    const { name, scope, node } = this.bean;
    // A library's class may have a minified name, which alone would say little.
    const origin = `${scope.name}-scoped, in ${node.host.name}`;
    return factoryError(`The factory of ${name} (${origin}) failed: ${reason}`, error);
  }

  #initialise(entry: BeanEntry, instance: object, injected: readonly unknown[]): Awaitable<object> {
    const { bean } = this;
    // A factory may only pick one of its dependencies, which has a life of its own.
    const { useClass, dispose } = bean.definition;
    const picked = !useClass && (injected.includes(instance) || isScopedProxy(instance));
    const borrowed = !useClass && dispose === false;
    const disposer = this.#disposerOf(instance, picked);
    if (disposer && !useClass && !dispose) this.#own(instance);
    // The instance has arrived after its construction timed out.
    if (entry.state === 'failed') return andThen(this.#adoptLate(disposer)(), () => instance);
    entry.disposer = disposer;
    const { owner } = entry.store;
    if (disposer && owner?.active === false && owner.readable)
      throw owner.endedError(`${bean.name} has a disposer, and was built`);
    if (picked) return instance;
    if (!borrowed || !this.#returned.has(instance))
      for (const adapt of this.adapters) adapt(instance);
    if (borrowed) this.#returned.add(instance);
    if (bean.restore(entry, instance, injected) || borrowed) return instance;
    const { onScopeInit } = instance as Hooks;
    if (typeof onScopeInit !== 'function') return instance;
    const initialised = onScopeInit.call(instance);
    this.isAsync ||= isThenable(initialised);
    return andThen(initialised, () => instance);
  }

  /** Takes on a result that has a disposer of its own. One that comes twice was not ours to close. */
  #own(instance: object): void {
    if (!this.#returned.has(instance)) return void this.#returned.add(instance);
    const message =
      `The factory of ${this.bean.name} returned the same object again, and the end of its first ` +
      'scope disposes it.\nIf it is shared, as a pool is, add dispose: false to its scopedProvider(). ' +
      'If it is lent out, give it back in a dispose function.';
    // A class with our own hook may be written for reuse.
    if (!('onScopeDestroy' in instance)) throw new ScopeError(message);
    if (!('onScopeInit' in instance)) this.#warnOnce(message);
  }

  #warnOnce(message: string): void {
    if (!this.#warned.has(message)) logger.warn(message);
    this.#warned.add(message);
  }

  /** For an instance that nobody waits for any more. Returns what disposes it; failing that, shutdown does. */
  #adoptLate(disposer: BeanEntry['disposer']): () => Awaitable<void> {
    const store = new BeanStore();
    const entry = new BeanEntry(this.bean, store);
    entry.state = 'failed';
    entry.disposer = disposer;
    store.track(entry);
    return () => entry.evict();
  }

  #disposerOf(instance: object, picked: boolean): (() => unknown) | undefined {
    const { dispose } = this.bean.definition;
    if (dispose) return () => dispose(instance as never);
    const method = picked || dispose === false ? undefined : disposerMethodOf(instance as Hooks);
    return typeof method === 'function' ? (): unknown => method.call(instance) : undefined;
  }
}

/**
 * An `HttpException`, of whichever copy of Nest, or an error with a `statusCode`, as those of
 * http-errors and Fastify are. Nest may send the message of either to the client.
 */
function isHttpError(error: unknown): boolean {
  if (!isObject(error)) return false;
  if (typeof error.getStatus === 'function' && typeof error.getResponse === 'function') return true;
  return typeof quietly(() => error.statusCode) === 'number';
}

function disposerMethodOf(hooks: Hooks): (() => unknown) | undefined {
  return hooks.onScopeDestroy ?? hooks[Symbol.asyncDispose] ?? hooks[Symbol.dispose];
}
