import {
  ApolloServerPluginSchemaReportingDisabled,
  ApolloServerPluginUsageReportingDisabled,
} from '@apollo/server/plugin/disabled';
import { ApolloDriver } from '@nestjs/apollo';
import { GraphQLModule } from '@nestjs/graphql';
import { createClient } from 'graphql-ws';
import { onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { type Adapter, type AppSpec, boot } from '../../support/app.js';

/** Boots Apollo, unless `options` name another driver, with no landing page and nothing that reports to the outside. */
export async function bootGraphQL(adapter: Adapter, options: object, spec: AppSpec) {
  const graphql = GraphQLModule.forRoot<any>({
    driver: ApolloDriver,
    playground: false,
    graphiql: false,
    includeStacktraceInErrorResponses: false,
    allowBatchedHttpRequests: true,
    plugins: [
      ApolloServerPluginUsageReportingDisabled(),
      ApolloServerPluginSchemaReportingDisabled(),
    ],
    subscriptions: { 'graphql-ws': true },
    ...options,
  });
  const booted = await boot(adapter, { ...spec, imports: [graphql, ...(spec.imports ?? [])] });

  function connect(connectionParams?: Record<string, unknown>) {
    const client = createClient({
      url: `ws://127.0.0.1:${booted.port}/graphql`,
      webSocketImpl: WebSocket,
      retryAttempts: 0,
      lazyCloseTimeout: 60_000,
      connectionParams,
    });
    onTestFinished(() => client.dispose());
    const subscribe = (query: string, variables?: any) =>
      client.iterate<any, any>({ query, variables });
    return {
      subscribe,
      query: async (query: string, variables?: object): Promise<any> =>
        (await subscribe(query, variables).next()).value,
    };
  }

  return {
    ...booted,
    connect,
    query: async (query: string, headers?: Record<string, string>) =>
      (await booted.post('/graphql', { query }, headers)).body,
    batch: (queries: string[], headers?: Record<string, string>) =>
      booted.post(
        '/graphql',
        queries.map((query) => ({ query })),
        headers,
      ),
  };
}
