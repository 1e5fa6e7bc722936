import { Inject, UseGuards } from '@nestjs/common';
import {
  Field,
  GqlExecutionContext,
  Int,
  ObjectType,
  Query,
  ResolveField,
  Resolver,
} from '@nestjs/graphql';
import { CurrentUser, RequestContextHolder } from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { onBothAdapters } from '../../support/app.js';
import { trackedBean } from '../../support/tracked-bean.js';
import { bootGraphQL } from '../support/graphql.js';

// Code-first types are process-wide, so they have a file of their own.
const { Tracked } = trackedBean();
const guarded: string[] = [];

const login = {
  canActivate(host: any) {
    const { req } = GqlExecutionContext.create(host).getContext();
    req.user = { name: req.headers.authorization };
    return guarded.push(RequestContextHolder.current().id) > 0;
  },
};

@ObjectType()
class Order {
  @Field(() => Int) root!: number;
  @Field(() => String, { middleware: [() => RequestContextHolder.current().id] }) id!: string;
}

@Resolver(() => Order)
@UseGuards(login)
class Orders {
  constructor(@Inject(Tracked) private readonly bean: any) {}
  @Query(() => Order) order() {
    return { root: this.bean.serial };
  }
  @ResolveField(() => Int) field() {
    return this.bean.serial;
  }
  @ResolveField(() => String) owner(@CurrentUser('name') name: string) {
    return name;
  }
}

onBothAdapters('a code-first schema', (adapter) => {
  it.each([
    ['without', [], 1],
    ['with', ['guards', 'interceptors', 'filters'], 3],
  ])('has a context per operation %s enhancers on its fields', async (_, enhancers, guards) => {
    const { batch } = await bootGraphQL(
      adapter,
      { autoSchemaFile: true, fieldResolverEnhancers: enhancers },
      { providers: [Tracked, Orders] },
    );
    guarded.length = 0;
    const query = '{ order { id root field owner } }';
    const { body } = await batch([query, query], { authorization: 'ada' });
    const [first, second] = body.map(({ data }: any) => data.order);
    expect(first).toEqual({ id: guarded[0], root: first.field, field: first.root, owner: 'ada' });
    expect(second).toEqual({ ...first, root: first.root + 1, field: first.root + 1 });
    expect(guarded).toHaveLength(2 * guards);
  });
});
