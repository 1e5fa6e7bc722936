import { ScopeEndedError, ScopeError, ScopeNotActiveError } from '../support/errors.js';
import { logIfRejected } from '../support/log.js';
import type { Frame } from '../context/frame.js';
import type { BeanScope } from '../beans/bean-scope.js';
import type { BeanStore } from '../beans/store/bean-store.js';

/** A scope of your own, for the module's `scopes` option. */
export interface CustomScope {
  /** The store of the scope's current instance, or `undefined` where the scope is not active. */
  current(): BeanStore | undefined;
}

/** Makes a user's scope into one that beans can use. */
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
function currentStoreOf(scope: CustomScope, frame: Frame | undefined): BeanStore | undefined {
  try {
    return scope.current() ?? undefined;
  } catch (error) {
    const noContext = error instanceof ScopeNotActiveError || error instanceof ScopeEndedError;
    if (noContext && !frame?.context?.active) return undefined;
    throw error;
  }
}
