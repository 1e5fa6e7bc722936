import type { Awaitable } from '../support/awaitable.js';
import type { BeanEntry, BeanFrame } from './store/bean-entry.js';
import { BeanStore, storeOf } from './store/bean-store.js';
import type { Context } from '../context/context.js';
import { ScopeEndedError, ScopeError, ScopeNotActiveError } from '../support/errors.js';
import { logIfRejected } from '../support/log.js';
import { Timer } from '../support/timer.js';
import type { Bean } from './bean.js';

/** A scope of your own, for the module's `scopes` option. */
export interface CustomScope {
  /** The store of the scope's current instance, or `undefined` where the scope is not active. */
  current(): BeanStore | undefined;
}

/** A scope as beans see it: a way to the current store, and a few hooks for the built-in ones. */
export interface BeanScope {
  readonly name: string;
  /** Its beans serve many users, so they are built with no request in sight. */
  readonly shared: boolean;
  /** It is active everywhere, so that every other bean may use its beans. */
  readonly everywhere?: boolean;
  /** What to do when the scope is not active although a context is. */
  readonly inactiveAdvice?: string;
  storeFor(frame: BeanFrame | undefined, bean: Bean): BeanStore | undefined;
  /** Whether `storeFor` would give a store, for a scope in which asking is not free of effects. */
  isActive?(frame: BeanFrame | undefined): boolean;
  /** Does whatever must be awaited before `storeFor` can work. */
  prepare?(context: Context): Awaitable<void>;
  /** Sees each new instance before `onScopeInit`, and returns true to skip that. */
  restore?(bean: Bean, entry: BeanEntry, instance: object, injected: readonly unknown[]): boolean;
  onReady?(bean: Bean, entry: BeanEntry): void;
  /** Runs before the current instance is evicted by `ObjectProvider.remove()`. */
  onRemove?(bean: Bean, store: BeanStore): Awaitable<void>;
}

export const requestScope: BeanScope = {
  name: 'request',
  shared: false,
  storeFor: (frame) => frame?.context && storeOf(frame.context),
};

/** The key of a context's slot for the store of its WebSocket connection. */
export const CONNECTION_STORE = Symbol.for('nestjs-spring-scopes/connection-store');

export const connectionScope: BeanScope = {
  name: 'connection',
  shared: false,
  inactiveAdvice: 'Use it in a gateway, from handleConnection() to handleDisconnect().',
  storeFor: (frame) => frame?.context?.slot(CONNECTION_STORE),
};

/** A prototype belongs to whatever it is made in: a context, a shared bean, or the application. */
export function prototypeScope(): BeanScope {
  const applicationStore = new BeanStore();
  return {
    name: 'prototype',
    shared: false,
    everywhere: true,
    storeFor: (frame) =>
      frame?.context ? storeOf(frame.context) : (frame?.shared?.entry.store ?? applicationStore),
  };
}

export function refreshScope(): BeanScope {
  const store = new BeanStore();
  return {
    name: 'refresh',
    shared: true,
    everywhere: true,
    storeFor: () => store,
    onReady({ definition: { ttl } }, entry): void {
      if (ttl === undefined || entry.evicted) return;
      const timer = new Timer(() => void entry.evict()).start(ttl);
      entry.onEvicted = (): void => timer.stop();
    },
  };
}

export function customScope(name: string, scope: CustomScope): BeanScope {
  return {
    name,
    shared: true,
    inactiveAdvice:
      "The scope's current() gave no store; for a keyedScope(), key() gave no non-empty string. " +
      'Refuse such requests in a guard, or use ObjectProvider.getIfAvailable().',
    storeFor(frame): BeanStore | undefined {
      const store = currentStoreOf(scope, frame);
      if (store === undefined || typeof store.find === 'function') return store;
      logIfRejected(`The current() of the scope "${name}" failed`, store, frame?.context?.id);
      throw new ScopeError(
        `The current() of the scope "${name}" must return a BeanStore or undefined.`,
      );
    },
  };
}

/** A scope that asks for the context where there is none is simply not active there. */
function currentStoreOf(scope: CustomScope, frame: BeanFrame | undefined): BeanStore | undefined {
  try {
    return scope.current() ?? undefined;
  } catch (error) {
    const noContext = error instanceof ScopeNotActiveError || error instanceof ScopeEndedError;
    if (noContext && !frame?.context?.active) return undefined;
    throw error;
  }
}
