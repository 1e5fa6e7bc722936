import type { Type } from '@nestjs/common';
import type { Awaitable } from '../support/awaitable.js';
import { placeOf, warnAtBoot } from '../support/decorator-checks.js';
import { ScopeError } from '../support/errors.js';
import { checkOptions, checkValue, isDuration, isText } from '../support/option-checks.js';
import { SCOPE_SETTINGS, type ScopeSettings, scopeSettingsOf } from '../beans/bean-definition.js';
import { isEagerness, providerFor, type ScopedProvider } from './scoped-provider.js';

/** What every scope decorator but `@PrototypeScope()` takes. */
export interface ScopeOptions {
  /**
   * Builds the bean after guards: with `'injected'` on the routes whose injection leads to it, and
   * with `true` on every route. A session bean with `true` is built when its session starts.
   */
  eager?: boolean | 'injected';
}

/** For a scoped bean that has work to do after injection. */
export interface OnScopeInit {
  /** An async one needs `@Preload()`, `eager` or `ObjectProvider.resolve()` before the first use. */
  onScopeInit(): Awaitable<void>;
}

/** For a scoped bean that has something to release. */
export interface OnScopeDestroy {
  /** Runs exactly once and is awaited, while the bean's dependencies still work. */
  onScopeDestroy(): Awaitable<void>;
}

/** One instance per context: an HTTP request, a GraphQL operation, a message or a job. */
export function RequestScope(options: ScopeOptions = {}): ClassDecorator {
  return Scoped('request', options);
}

/** One instance per user session. */
export function SessionScope(
  options: ScopeOptions & {
    /** The name that a store keeps the bean's state under. By default it is the class's. */
    name?: string;
  } = {},
): ClassDecorator {
  checkOptions('@SessionScope()', options, { eager: isEagerness, name: isText });
  return inScope({ ...options, scope: 'session' });
}

/** One instance per WebSocket connection. */
export function ConnectionScope(options: ScopeOptions = {}): ClassDecorator {
  return Scoped('connection', options);
}

/** One instance for the application, rebuilt after `ttl` milliseconds or on `remove()`. */
export function RefreshScope(
  options: ScopeOptions & {
    /** Milliseconds until the bean is rebuilt. By default only `remove()` does that. */
    ttl?: number;
  } = {},
): ClassDecorator {
  checkOptions('@RefreshScope()', options, { eager: isEagerness, ttl: isDuration });
  return inScope({ ...options, scope: 'refresh' });
}

/** A new instance for each consumer and each `getObject()`. It is injected as itself, not a proxy. */
export function PrototypeScope(): ClassDecorator {
  return inScope({ scope: 'prototype' });
}

/** Puts the class in the scope of that name, from the module's `scopes` option. */
export function Scoped(scope: string, options: ScopeOptions = {}): ClassDecorator {
  checkValue('@Scoped(): the name of the scope', scope, isText);
  checkOptions(`The ${scope} scope's decorator`, options, { eager: isEagerness });
  return inScope({ ...options, scope });
}

const providers = new WeakMap<Type, ScopedProvider>();

function providerOf(type: Type<object>): ScopedProvider {
  let provider = providers.get(type);
  if (!provider) {
    const settings = scopeSettingsOf(type)!;
    const name = Reflect.hasOwnMetadata(SCOPE_SETTINGS, type) ? settings.name : undefined;
    provider = providerFor({ ...settings, name, token: type, useClass: type });
    providers.set(type, provider);
  }
  return provider;
}

/**
 * Nest takes a class with these static members for a factory provider. They are getters, so that a
 * subclass, which inherits them, is provided as itself.
 */
function inScope(settings: ScopeSettings): ClassDecorator {
  return (target, key?: string | symbol, detail?: unknown): void => {
    if (key !== undefined || detail !== undefined) {
      warnAtBoot(
        target,
        `The ${settings.scope} scope's decorator is on ${placeOf(target, key, detail)}, but only a ` +
          'class can have a scope. Move it to one, or give a factory a scope with scopedProvider().',
      );
      if (typeof target !== 'function') return;
    }
    if (Reflect.hasOwnMetadata(SCOPE_SETTINGS, target)) {
      throw new ScopeError(`${target.name} has two scope decorators. Keep one.`);
    }
    Reflect.defineMetadata(SCOPE_SETTINGS, settings, target);
    for (const member of ['provide', 'inject', 'useFactory', 'scope'] as const) {
      if (Object.hasOwn(target, member)) {
        throw new ScopeError(
          `${target.name} has a static "${member}", which its scope decorator needs for itself.\n` +
            'Rename the member, or register the class with scopedProvider() and no decorator.',
        );
      }
      Object.defineProperty(target, member, {
        configurable: true,
        get(this: Type<object>): unknown {
          return providerOf(this)[member];
        },
      });
    }
  };
}
