import {
  type ForwardReference,
  Inject,
  type InjectionToken,
  type Provider,
  Scope,
} from '@nestjs/common';
import { INQUIRER } from '@nestjs/core';
import { placeOf, warnAtBoot } from '../support/decorator-checks.js';
import { isForwardRef, isTokenOrForwardRef } from '../support/forward-ref.js';
import { checkOptions, checkValue, isFlag } from '../support/option-checks.js';
import { processWide } from '../support/process-wide.js';
import { nameOf, REGISTRY } from './tokens.js';

/** Gives a bean on demand, as the real instance and not a proxy. Inject it with `@InjectProvider()`. */
export abstract class ObjectProvider<T> {
  /** The current instance, which is built if need be. For a prototype, a new one on each call. */
  abstract getObject(): T;
  /** `getObject()`, or `undefined` where the scope is not active or an optional bean is missing. */
  abstract getIfAvailable(): T | undefined;
  /** `getObject()`, after waiting for an async factory or `onScopeInit`, or for the session. */
  abstract resolve(): Promise<T>;
  /**
   * Evicts the current instance, so that the next use builds a new one. A request-scoped one is
   * disposed now, and a shared one when the requests that have used it have ended.
   */
  abstract remove(): Promise<void>;
}

export interface ProvidedTarget {
  readonly token: InjectionToken | ForwardReference;
  readonly optional: boolean;
}

/** Makes the `ObjectProvider` that one consumer gets. An application's registry does that. */
export interface ObjectProviderSource {
  objectProviderFor(target: ProvidedTarget, consumer: unknown): ObjectProvider<unknown>;
}

// Nest injects by token only, so each target gets a token and a provider of its own. These hold no
// application's state, and every application's global module offers all of them.
const declared = processWide('object-providers', () => ({
  targets: new Map<unknown, ProvidedTarget>(),
  required: new Map<unknown, symbol>(),
  optional: new Map<unknown, symbol>(),
  providers: [] as Provider[],
}));

/** Grows as decorators run. Nest reads it when it scans the modules. */
export const objectProviders = declared.providers;

export function providedTargetOf(token: unknown): ProvidedTarget | undefined {
  return declared.targets.get(token);
}

/** Injects an `ObjectProvider` for `token`. Boot fails if there is no such bean, unless `optional`. */
export function InjectProvider(
  token: InjectionToken | ForwardReference,
  options: {
    /** Lets the application boot without the bean. `getIfAvailable()` then gives `undefined`. */
    optional?: boolean;
  } = {},
): PropertyDecorator & ParameterDecorator {
  checkValue('@InjectProvider(): the token', token, isTokenOrForwardRef);
  checkOptions('@InjectProvider()', options, { optional: isFlag });
  const target = { token, optional: options.optional ?? false };
  const tokens = target.optional ? declared.optional : declared.required;
  let provide = tokens.get(token);
  if (!provide) {
    const name = isForwardRef(token) ? 'forwardRef' : nameOf(token);
    provide = Symbol(`@InjectProvider(${name}), which needs ScopeModule.forRoot()`);
    tokens.set(token, provide);
    declared.targets.set(provide, target);
    declared.providers.push({
      provide,
      // Transient, so that it learns its consumer and can look from that one's module.
      scope: Scope.TRANSIENT,
      inject: [REGISTRY, INQUIRER],
      useFactory: (registry: ObjectProviderSource, consumer: unknown) =>
        registry.objectProviderFor(target, consumer),
    });
  }
  const inject = Inject(provide) as (...place: unknown[]) => void;
  return (owner: object, key?: string | symbol, detail?: unknown): void => {
    const injectable =
      typeof owner === 'function'
        ? key === undefined && typeof detail === 'number'
        : detail === undefined;
    if (injectable) return inject(owner, key, detail);
    warnAtBoot(
      owner,
      `@InjectProvider() is on ${placeOf(owner, key, detail)}, where Nest injects nothing. Move it to ` +
        "a constructor parameter or an instance property. A handler's parameter takes @Resolve().",
    );
  };
}
