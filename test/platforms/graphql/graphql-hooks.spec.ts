import { Injectable } from '@nestjs/common';
import { GraphQLSchemaHost, Query, Resolver, Subscription } from '@nestjs/graphql';
import { CurrentUser } from 'nestjs-spring-scopes';
import { describe, expect, it } from 'vitest';
import { ExternalContextCreator } from '../../../src/internals/nest/graphql.js';
import { compile } from '../../support/app.js';
import { failureOf } from '../../support/signals.js';
import { bootGraphQL } from '../support/graphql.js';
import { nest } from '../../support/versions.js';

const typeDefs = 'type Query { who: String } type Subscription { count: Int }';

describe("@nestjs/graphql's providers", () => {
  it("are not confused with an application's classes of the same name or shape", async () => {
    @Injectable()
    class Lookalike {
      get schema(): never {
        throw new Error('This is no GraphQL schema.');
      }
    }
    Object.defineProperty(Lookalike, 'name', { value: GraphQLSchemaHost.name });
    @Resolver()
    class Who {
      @Query('who') who(@CurrentUser() user: string) {
        return user;
      }
    }
    const { query } = await bootGraphQL(
      'express',
      { typeDefs, context: ({ req }: any) => ({ req: Object.assign(req, { user: 'ada' }) }) },
      { options: { strict: true }, providers: [Lookalike, Who] },
    );
    expect(await query('{ who }')).toEqual({ data: { who: 'ada' } });
  });

  it.each([false, true])(
    'are missed aloud when resolvers have no driver (strict: %s)',
    async (strict) => {
      const { module, logs } = await compile({ options: { strict } });
      const creator: any = module.get(ExternalContextCreator);
      const resolver = new (class {
        who() {}
      })();
      const create = () =>
        creator.create(
          resolver,
          () => {},
          'who',
          'params',
          {},
          undefined,
          undefined,
          undefined,
          'graphql',
        );
      const said = strict ? (await failureOf(create)).message : (create(), logs.join());
      expect(said).toContain('The GraphQL driver was not recognised');
    },
  );
});

describe("a subscription's own functions", () => {
  const failing = {
    throws: (): never => {
      throw new Error('broken');
    },
    rejects: () => Promise.reject(new Error('broken')),
  };

  async function start(filter: (payload: any) => any, socket: object | true) {
    @Resolver()
    class Counter {
      @Query('who') who() {
        return 'still here';
      }
      @Subscription('count', { filter }) async *count() {
        yield* [{ count: 1 }, { count: 2 }];
      }
    }
    const options = { typeDefs, subscriptions: { 'graphql-ws': socket } };
    const app = await bootGraphQL('express', options, { providers: [Counter] });
    return { ...app, first: () => app.connect().query('subscription { count }') };
  }

  // Vitest fails the run on an error that nothing handles.
  it.each(Object.entries(failing))('skip the event when the filter %s', async (_, fail) => {
    const { first } = await start(({ count }) => count === 2 || fail(), true);
    expect(await first()).toEqual({ data: { count: 2 } });
  });

  // graphql-ws 5, which comes with Nest 10, closes the socket.
  it.skipIf(nest < 11).each(Object.entries(failing))(
    'fail only that operation when onNext %s',
    async (_, onNext) => {
      const { first, query } = await start(() => true, { onNext });
      expect(await failureOf(first)).toMatchObject([{ message: 'broken' }]);
      expect(await query('{ who }')).toEqual({ data: { who: 'still here' } });
    },
  );
});
