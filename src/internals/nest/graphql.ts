// The providers of @nestjs/graphql. The package may not be installed and a bundler renames its
// classes, so each is known by its members.
import { isObject } from '../../support/awaitable.js';
import type { ProviderNode } from './container.js';

function prototypeOf({ token }: ProviderNode): object | undefined {
  const prototype: unknown = typeof token === 'function' ? token.prototype : undefined;
  return isObject(prototype) ? prototype : undefined;
}

/** It reads no property, so no getter of an application's class runs. */
function hasMembers(node: ProviderNode, ...names: string[]): boolean {
  const prototype = prototypeOf(node);
  return prototype !== undefined && names.every((name) => name in prototype);
}

/** `AbstractGraphQLDriver`, the token under which each `GraphQLModule` provides its driver. */
export function isGraphQLDriver(node: ProviderNode): boolean {
  return hasMembers(node, 'mergeDefaultOptions', 'generateSchema', 'subscriptionWithFilter');
}

/** `GraphQLSchemaHost`. Ask this only of the providers in a driver's module. */
export function isGraphQLSchemaHost(node: ProviderNode): boolean {
  return hasMembers(node, 'schema');
}

/** Its `canUseFastFieldResolver(instance, name)` decides which field resolvers skip Nest's enhancers. */
export function isGraphQLResolverExplorer(node: ProviderNode): boolean {
  return hasMembers(node, 'explore', 'createContextCallback');
}

/** Mercurius's `app.graphql`. */
export interface Mercurius {
  addHook(name: string, hook: (...args: never[]) => Promise<void>): void;
}

/** A started Mercurius driver gives the Fastify instance as `instance`. Other drivers give their own server. */
export function mercuriusOf(driver: object): Mercurius | undefined {
  const { instance } = driver as { instance?: { graphql?: Partial<Mercurius> } };
  const graphql = instance?.graphql;
  return typeof graphql?.addHook === 'function' ? (graphql as Mercurius) : undefined;
}

export { ExternalContextCreator } from '@nestjs/core/helpers/external-context-creator.js';
