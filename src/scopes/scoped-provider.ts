import {
  type FactoryProvider,
  type ForwardReference,
  type InjectionToken,
  type OptionalFactoryDependency,
  Scope,
  type Type,
} from '@nestjs/common';
import { INQUIRER, ModuleRef, ModulesContainer } from '@nestjs/core';
import type { Awaitable } from '../support/awaitable.js';
import { ScopeError } from '../support/errors.js';
import * as checks from '../support/option-checks.js';
import {
  type BeanDefinition,
  type DeclaredBean,
  DEFINITION,
  dependenciesOf,
  prototypeTokens,
} from '../beans/bean-definition.js';
import type { BeanRegistry } from '../beans/bean-registry.js';
import { Container } from '../beans/container.js';
import { buildWithoutModule } from '../beans/request/without-module.js';
import { isRegistry } from '../beans/requires-module.js';
import { nameOf, REGISTRY } from '../beans/tokens.js';

/** What `scopedProvider` takes. Give either `useClass` or `useFactory`. */
export interface ScopedProviderOptions<T extends object> {
  /** The token that consumers inject. */
  provide: InjectionToken;
  /** A built-in scope, or a name from the module's `scopes` option. */
  scope: 'request' | 'session' | 'connection' | 'refresh' | 'prototype' | (string & {});
  /** The class to build. It needs `@Injectable()` if its constructor takes arguments. */
  useClass?: Type<T>;
  /** Builds the bean. An async one needs `@Preload()`, `eager` or `ObjectProvider.resolve()`. */
  useFactory?: (...args: never[]) => Awaitable<T>;
  /** The arguments of `useFactory`. */
  inject?: readonly (InjectionToken | OptionalFactoryDependency | ForwardReference)[];
  /**
   * Replaces the bean's own `onScopeDestroy`, `Symbol.asyncDispose` or `Symbol.dispose`. `false` says
   * that the factory's result is borrowed, as from a pool, and must be left open.
   */
  dispose?: ((instance: T) => unknown) | false;
  /** The factory gives a function or a class, such as knex or a Mongoose model, so its proxy must be one too. */
  callable?: boolean;
  /**
   * Builds the bean after guards: with `'injected'` on the routes whose injection leads to it, and
   * with `true` on every route. A session bean with `true` is built when its session starts.
   */
  eager?: boolean | 'injected';
  /** For the refresh scope: milliseconds until the bean is rebuilt. */
  ttl?: number;
  /** For the session scope: the name that its state is stored under. */
  name?: string;
}

/** A provider for a module's `providers`, or for `overrideProvider(token).useFactory(…)` in a test. */
export interface ScopedProvider extends FactoryProvider {
  /** `useFactory`, under the name that `overrideProvider` expects. */
  readonly factory: FactoryProvider['useFactory'];
}

export const isEagerness = checks.oneOf(true, false, 'injected');

/** Gives any token a scope: a string or symbol, an abstract class, or a class that is not yours. */
export function scopedProvider<T extends object>(
  options: ScopedProviderOptions<T>,
): ScopedProvider {
  const owner = `scopedProvider(${nameOf(options?.provide)})`;
  checks.checkOptions(owner, options, {
    provide: checks.isToken,
    scope: checks.isText,
    useClass: checks.isClass,
    useFactory: checks.isFunction,
    inject: checks.check('an array', Array.isArray),
    dispose: checks.check(
      'a function or false',
      (value) => value === false || typeof value === 'function',
    ),
    callable: checks.isFlag,
    eager: isEagerness,
    ttl: checks.isDuration,
    name: checks.isText,
  });
  const { provide: token, ...settings } = options;
  checks.checkValue(`${owner}: "provide"`, token, checks.isToken);
  checks.checkValue(`${owner}: "scope"`, options.scope, checks.isText);
  const mistake = mistakeIn(options);
  if (mistake) throw new ScopeError(`${owner}: ${mistake}`);
  if (options.scope === 'prototype') prototypeTokens.add(token);
  return providerFor({ token, ...settings });
}

function mistakeIn<T extends object>(options: ScopedProviderOptions<T>): string | undefined {
  const { scope, useClass, useFactory, inject, ttl, name, eager } = options;
  if (!useClass === !useFactory) return 'give exactly one of "useClass" and "useFactory".';
  if (useClass && inject)
    return '"inject" is for "useFactory". A class declares its own dependencies.';
  if (ttl !== undefined && scope !== 'refresh')
    return '"ttl" is for the refresh scope only. Remove it.';
  if (name !== undefined && scope !== 'session')
    return '"name" is for the session scope only. Remove it.';
  if (eager && scope === 'prototype') return 'a prototype is built on demand. Remove "eager".';
  return undefined;
}

/**
 * The factory provider that stands for a bean. Nest resolves its dependencies once, at boot, in the
 * module that declares it, and injects what the factory returns: the proxy, or for a prototype a
 * new instance for each consumer.
 */
export function providerFor({ eager, ...declared }: DeclaredBean): ScopedProvider {
  const definition = { ...declared, eager: eager === true, eagerIfInjected: eager === 'injected' };
  const isPrototype = definition.scope === 'prototype';
  // Ours come last, so that the index in one of Nest's errors is that of the user's parameter.
  const ours = [
    { token: REGISTRY, optional: true },
    ModuleRef,
    ModulesContainer,
    ...(isPrototype ? [INQUIRER] : []),
  ];
  function useFactory(...values: unknown[]): unknown {
    const [registry, moduleRef, modules, consumer] = values.splice(-ours.length) as [
      BeanRegistry,
      ModuleRef,
      ModulesContainer,
      unknown,
    ];
    if (!isRegistry(registry))
      return buildWithoutModule(definition, new Container(modules), values);
    return registry.provide(definition, moduleRef, values, consumer);
  }
  useFactory[DEFINITION] = definition;
  // Nest 10 merges dynamic modules whose JSON is equal, and would see only this function's source.
  useFactory.toJSON = (): BeanDefinition => definition;
  return {
    provide: definition.token,
    scope: isPrototype ? Scope.TRANSIENT : undefined,
    useFactory,
    factory: useFactory,
    // Nest reads this when it scans, by which time every forwardRef can be followed.
    get inject(): FactoryProvider['inject'] {
      const injected = dependenciesOf(definition)
        .filter(({ deferred }) => !deferred)
        .map(({ token, optional }) => (optional ? { token, optional } : token));
      return [...(injected as InjectionToken[]), ...ours];
    },
  };
}
