// The providers of @nestjs/graphql.
import type { ProviderNode } from './nest-container.js';

/** By name, since @nestjs/graphql may not be installed. */
export function isGraphQLSchemaHost({ token }: ProviderNode): boolean {
  return typeof token === 'function' && token.name === 'GraphQLSchemaHost';
}

/** Its `canUseFastFieldResolver(instance, name)` decides which field resolvers skip Nest's enhancers. */
export function isGraphQLResolverExplorer({ token }: ProviderNode): boolean {
  return typeof token === 'function' && token.name === 'ResolversExplorerService';
}

export function isGraphQLDriver({ token }: ProviderNode): boolean {
  return typeof token === 'function' && token.name === 'AbstractGraphQLDriver';
}

export { ExternalContextCreator } from '@nestjs/core/helpers/external-context-creator.js';
