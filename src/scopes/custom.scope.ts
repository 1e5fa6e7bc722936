import type { Provider } from '@nestjs/common';
import type { Container } from '../beans/container.js';
import { check, checkValue, isText } from '../support/option-checks.js';
import { ScopeEndedError, ScopeError, ScopeNotActiveError } from '../support/errors.js';
import { logIfRejected } from '../support/log.js';
import type { Frame } from '../context/frame.js';
import type { BeanScope } from '../beans/bean-scope.js';
import type { BeanStore } from '../beans/store/bean-store.js';

/** A scope of your own, for the module's `scopes` option. */
export interface CustomScope {
  /** The store of the scope's current instance, or `undefined` where the scope is not active. */
  current(): BeanStore | undefined;
  /** For a scope whose stores each live within one context, or within none. */
  readonly unshared?: UnsharedScope;
}

/** Makes a scope's beans be built where they are first used, with that request's beans in sight. */
export interface UnsharedScope {
  /** What the error tells someone who uses a bean where the scope is not active. */
  readonly inactiveAdvice: string;
  /** Stands around the construction of each bean. It must call `create`, and return the result. */
  build?<T>(this: void, create: () => T): T;
}

const PROVIDED_SCOPE = 'nestjs-spring-scopes/scope/';

/** A provider by which any module brings a custom scope. One of that name in `scopes` wins over it. */
export function provideScope(name: string, scope: CustomScope): Provider {
  checkValue('provideScope(): the name', name, isText);
  checkValue('provideScope(): the scope', scope, isScope);
  return { provide: PROVIDED_SCOPE + name, useValue: customScope(name, scope) };
}

const isScope = check(
  'an object with a current() method',
  (value) => typeof (value as Partial<CustomScope> | undefined)?.current === 'function',
);

export function providedScopes(container: Container): BeanScope[] {
  return container
    .providers()
    .filter(({ token }) => typeof token === 'string' && token.startsWith(PROVIDED_SCOPE))
    .map(({ instance }) => instance as BeanScope);
}

/** Makes a user's scope into one that beans can use. */
export function customScope(name: string, scope: CustomScope): BeanScope {
  const { unshared } = scope;
  return {
    name,
    shared: !unshared,
    needsNoContext: unshared !== undefined,
    build: unshared?.build,
    inactiveAdvice:
      unshared?.inactiveAdvice ??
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
