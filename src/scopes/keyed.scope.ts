import type { Application } from '../context/application.js';
import { BeanStore } from '../beans/store/bean-store.js';
import type { Context } from '../context/context.js';
import { currentContext } from '../context/frame.js';
import { isPromise } from '../support/awaitable.js';
import { ScopeNotActiveError } from '../support/errors.js';
import { logIfRejected } from '../support/log.js';
import {
  checkOptions,
  checkValue,
  isCount,
  isDuration,
  isFunction,
} from '../support/option-checks.js';
import type { RequestContext } from '../context/request-context.js';
import { StorePool } from '../beans/store/store-pool.js';
import type { CustomScope } from './custom.scope.js';

/** What `keyedScope` takes. */
export interface KeyedScopeOptions {
  /**
   * The current key. Anything but a non-empty string means that the scope is not active. It is asked
   * on each use; with the `currentUser` option, `context.user` is set only once it has been resolved.
   */
  key: { keyOf(context: RequestContext): unknown }['keyOf'];
  /** Milliseconds from a key's first use until its beans are rebuilt. By default, never. */
  ttl?: number;
  /** Milliseconds without a user until a key's beans are disposed. By default, never. */
  idleTimeout?: number;
  /** The most keys kept. The least recently used one makes room. Default 1,000. */
  maxKeys?: number;
}

/** A custom scope with one instance of each bean per key, such as per tenant. */
export function keyedScope(options: KeyedScopeOptions): CustomScope {
  checkOptions('keyedScope()', options, {
    key: isFunction,
    ttl: isDuration,
    idleTimeout: isDuration,
    maxKeys: isCount,
  });
  checkValue('keyedScope(): "key"', options.key, isFunction);
  const { ttl = Infinity, idleTimeout = Infinity, maxKeys = 1000 } = options;
  // One options object may serve several applications, as when each test boots the same module.
  const pools = new WeakMap<Application, StorePool>();

  function storeFor(context: Context, app: Application, key: string): BeanStore {
    const held =
      context.slot<Map<string, BeanStore>>(pools) ??
      context.setSlot(pools, new Map<string, BeanStore>());
    let store = held.get(key);
    if (store) return store;
    let pool = pools.get(app);
    if (!pool) pools.set(app, (pool = new StorePool({ ttl, idleTimeout, maxSize: maxKeys })));
    store = pool.get(key) ?? pool.put(key, new BeanStore(key));
    store.leaseFor(context);
    held.set(key, store);
    return store;
  }

  return {
    current(): BeanStore | undefined {
      const context = currentContext();
      if (!context?.active || !context.app) return undefined;
      const key = options.key(context);
      if (typeof key === 'string' && key !== '') return storeFor(context, context.app, key);
      if (!isPromise(key)) return undefined;
      logIfRejected('The key() of a keyedScope() failed', key, context.id);
      throw new ScopeNotActiveError(
        'The key() of a keyedScope() returned a promise, but a key is needed at once.\n' +
          'Look the key up in a guard, put it in an attribute, and read that in key().',
      );
    },
  };
}
