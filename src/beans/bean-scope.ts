import type { Awaitable } from '../support/awaitable.js';
import type { Context } from '../context/context.js';
import type { Bean } from './bean.js';
import type { BeanEntry, BeanFrame } from './store/bean-entry.js';
import type { BeanStore } from './store/bean-store.js';

/** A scope as beans see it: a way to the current store, and a few hooks for the built-in ones. */
export interface BeanScope {
  readonly name: string;
  /** Its beans serve many users, so they are built with no request in sight. */
  readonly shared: boolean;
  /** It is active everywhere, so that every other bean may use its beans. */
  readonly everywhere?: boolean;
  /** What to do when the scope is not active although a context is. */
  readonly inactiveAdvice?: string;
  /** That advice holds outside a context too. */
  readonly needsNoContext?: boolean;
  storeFor(frame: BeanFrame | undefined, bean: Bean): BeanStore | undefined;
  /** Whether `storeFor` would give a store, for a scope in which asking is not free of effects. */
  isActive?(frame: BeanFrame | undefined): boolean;
  /** Does whatever must be awaited before `storeFor` can work. */
  prepare?(context: Context): Awaitable<void>;
  /** Stands around each construction. */
  build?<T>(create: () => T): T;
  /** Sees each new instance before `onScopeInit`, and returns true to skip that. */
  restore?(bean: Bean, entry: BeanEntry, instance: object, injected: readonly unknown[]): boolean;
  onReady?(bean: Bean, entry: BeanEntry): void;
  /** Runs before the current instance is evicted by `ObjectProvider.remove()`. */
  onRemove?(bean: Bean, store: BeanStore): Awaitable<void>;
}
