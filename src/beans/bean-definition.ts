import type { InjectionToken, Type } from '@nestjs/common';
import { INQUIRER, REQUEST } from '@nestjs/core';
import { isObject } from '../support/awaitable.js';
import { isForwardRef } from '../support/forward-ref.js';
import { processWide } from '../support/process-wide.js';
import { declaredDependenciesOf, type DeclaredDependency } from '../internals/nest/classes.js';
import type { ProviderNode } from '../internals/nest/container.js';
import { providedTargetOf } from './object-provider.js';
import { REQUEST_PROXY, SCOPE_KEY } from './tokens.js';

/** A scoped provider as it was declared. It is process-wide, and so holds no application's state. */
export interface BeanDefinition {
  readonly token: InjectionToken;
  readonly scope: string;
  readonly useClass?: Type<object>;
  readonly useFactory?: (...args: never[]) => unknown;
  readonly inject?: readonly unknown[];
  readonly dispose?: ((instance: never) => unknown) | false;
  readonly callable?: boolean;
  readonly eager?: boolean;
  /** It was declared with `eager: 'injected'`. */
  readonly eagerIfInjected?: boolean;
  readonly ttl?: number;
  readonly name?: string;
}

/** A definition with `eager` as the user writes it. */
export type DeclaredBean = Omit<BeanDefinition, 'eager' | 'eagerIfInjected'> & {
  readonly eager?: boolean | 'injected';
};

export interface Dependency extends DeclaredDependency {
  /** Kept from Nest's injector, and looked up when an instance is built. */
  readonly deferred: boolean;
  /** It asked for Nest's `REQUEST`. `token` is then the request's proxy, for where there is no real one. */
  readonly isRequest?: boolean;
}

/** On the factory function that stands for a scoped bean in Nest's container. */
export const DEFINITION = Symbol.for('nestjs-spring-scopes/definition');

/** On a class with a scope decorator. Subclasses inherit it. */
export const SCOPE_SETTINGS = Symbol.for('nestjs-spring-scopes/scope-settings');

export type ScopeSettings = Pick<DeclaredBean, 'scope' | 'eager' | 'ttl' | 'name'>;

/** Tokens that `scopedProvider` has made prototypes. Deferring one that is not does no harm. */
export const prototypeTokens = processWide('prototype-tokens', () => new Set<unknown>());

export function scopeSettingsOf(type: unknown): ScopeSettings | undefined {
  if (typeof type !== 'function') return undefined;
  return Reflect.getMetadata(SCOPE_SETTINGS, type) as ScopeSettings | undefined;
}

export function definitionOf(node: ProviderNode): BeanDefinition | undefined {
  return (node.metatype as { [DEFINITION]?: BeanDefinition } | null)?.[DEFINITION];
}

export function dependenciesOf(definition: BeanDefinition): Dependency[] {
  const declared: DeclaredDependency[] = definition.useClass
    ? declaredDependenciesOf(definition.useClass)
    : (definition.inject ?? []).map((item) =>
        isObject(item) && 'token' in item
          ? { token: item.token, optional: item.optional === true }
          : { token: item, optional: false },
      );
  return declared.map((dependency) => {
    const { token } = dependency;
    // Nest injects null for a factory in a forwardRef cycle, so the cycle is kept from it.
    if (isForwardRef(token)) return { ...dependency, token: token.forwardRef(), deferred: true };
    if (token === REQUEST)
      return {
        ...dependency,
        token: REQUEST_PROXY,
        optional: true,
        deferred: false,
        isRequest: true,
      };
    const deferred =
      token === undefined ||
      token === Object ||
      token === SCOPE_KEY ||
      (token === INQUIRER && definition.scope === 'prototype') ||
      providedTargetOf(token) !== undefined ||
      prototypeTokens.has(token) ||
      scopeSettingsOf(token)?.scope === 'prototype';
    return { ...dependency, deferred };
  });
}
