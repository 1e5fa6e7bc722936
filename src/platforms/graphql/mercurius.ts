import type { Mercurius } from '../../internals/nest/graphql.js';
import { type GraphQLOperations, markAsOriginal } from './graphql-operations.js';
import type { Schema, SchemaWrapper } from './graphql-schemas.js';
import { COMMIT_ERROR } from './graphql-sockets.js';

/**
 * Covers what Mercurius does without Nest: it may serve another schema than Nest built
 * (`schemaTransforms`, `replaceSchema()`), and it has a socket server of its own.
 */
export function hookMercurius(
  mercurius: Mercurius,
  schemas: SchemaWrapper,
  operations: GraphQLOperations,
): void {
  const beforeExecution = async (schema: Schema): Promise<void> => schemas.wrap(schema);
  const beforeSubscription = async (schema: Schema, _: unknown, context: object): Promise<void> => {
    schemas.wrap(schema);
    markAsOriginal(context);
  };
  // Mercurius sends the object that its hooks were given, and ignores what they return.
  const beforeResult = async (result: object, contextValue: object): Promise<void> => {
    if (await operations.finish({ contextValue })) return;
    const error = Object.assign(new Error(), COMMIT_ERROR, { toJSON: () => COMMIT_ERROR });
    Object.assign(result, { data: null, errors: [error] });
  };
  mercurius.addHook('preExecution', beforeExecution);
  mercurius.addHook('preSubscriptionExecution', beforeSubscription);
  mercurius.addHook('onResolution', beforeResult);
  mercurius.addHook('onSubscriptionResolution', beforeResult);
}
