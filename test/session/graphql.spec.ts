import { ApolloDriver } from '@nestjs/apollo';
import { Inject } from '@nestjs/common';
import { Args, GraphQLModule, Mutation, Query, Resolver } from '@nestjs/graphql';
import { SessionScope } from 'nestjs-spring-scopes';
import { describe, expect, it } from 'vitest';
import { onBothAdapters } from '../support/app.js';
import { hasRedis } from '../support/redis.js';
import { gate } from '../support/signals.js';
import { openShop } from './shop.js';
import { useRedis } from './stores.js';

const redis = useRedis();

describe.skipIf(!hasRedis)('with a store', () => {
  onBothAdapters('a session bean in GraphQL', (adapter) => {
    it('is loaded once for an operation, saved before its answer, and a lost race is a 409', async () => {
      const slow = gate();
      @SessionScope()
      class Cart {
        items: string[] = [];
      }
      @Resolver()
      class CartResolver {
        constructor(@Inject(Cart) private readonly cart: Cart) {}
        @Query('items') items() {
          return this.cart.items;
        }
        @Mutation('add') async add(@Args('item') item: string) {
          if (item === 'slow') await slow.pass();
          return this.cart.items.push(item);
        }
      }
      const typeDefs = 'type Query { items: [String] } type Mutation { add(item: String): Int }';
      const { store, trips } = redis.newStore();
      const shop = await openShop(adapter, {
        bean: Cart,
        session: { store },
        imports: [GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs })],
        providers: [CartResolver],
      });
      const started = await shop.post('/graphql', { query: 'mutation { add(item: "a") }' });
      const cookie = started.headers['set-cookie']![0]!.split(';')[0];
      const ask = (query: string) => shop.post('/graphql', { query }, { cookie });

      const late = ask('mutation { add(item: "slow") }');
      await slow.reached;
      await ask('mutation { add(item: "b") }');
      slow.open();
      expect((await late).status).toBe(409);

      trips.length = 0;
      expect((await ask('{ items again: items }')).body.data).toEqual({
        items: ['a', 'b'],
        again: ['a', 'b'],
      });
      expect(trips).toHaveLength(1);
    });
  });
});
