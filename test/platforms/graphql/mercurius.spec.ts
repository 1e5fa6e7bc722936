import { Inject } from '@nestjs/common';
import {
  Args,
  Mutation,
  Parent,
  Query,
  ResolveField,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import { MercuriusDriver } from '@nestjs/mercurius';
import { EventEmitter, on } from 'node:events';
import { createRequire } from 'node:module';
import { CurrentUser, RequestContextHolder } from 'nestjs-spring-scopes';
import { describe, expect, it } from 'vitest';
import { gate, times, turns } from '../../support/signals.js';
import { trackedBean } from '../../support/tracked-bean.js';
import { bootGraphQL } from '../support/graphql.js';
import { isolationTest } from '../support/isolation.js';

// The same copy of graphql that Nest has loaded.
const { extendSchema, parse } = createRequire(import.meta.url)('graphql');

const current = () => RequestContextHolder.current<any>();
const failToCommit = () =>
  current().beforeCompletion(() => Promise.reject(new Error('the commit failed')));

const typeDefs = `
  type Item { name: String, serial: Int, user: String, loaded: String }
  type Query { run(data: String): String, items: [Item] }
  type Mutation { save(data: String): String }
  type Subscription { added: Item, mine: Item }
`;

type Run = (bean: any, data: string) => unknown;

async function appWith(options: object, run: Run = () => '', Bean?: any) {
  const { Tracked, disposals } = trackedBean();
  const token = Bean ?? Tracked;
  const emitter = new EventEmitter();
  async function* events() {
    for await (const [item] of on(emitter, 'item')) yield { added: item, mine: item };
  }
  @Resolver('Item')
  class Items {
    constructor(@Inject(token) private readonly bean: any) {}
    @Query('run') run(@Args('data') data: string) {
      return run(this.bean, data);
    }
    @Query('items') items() {
      return [{ name: 'a' }, { name: 'b' }];
    }
    @Mutation('save') save(@Args('data') data: string) {
      emitter.emit('item', { name: data });
      return `bean ${this.bean.serial}`;
    }
    @Subscription('added') added() {
      return events();
    }
    @Subscription('mine', { filter: ({ mine }) => mine.name === current().user }) mine() {
      return events();
    }
    @ResolveField('serial') serial(@Parent() { name }: any) {
      run(this.bean, name);
      return this.bean.serial;
    }
    @ResolveField('user') user(@CurrentUser() user: string) {
      return user;
    }
  }
  const loaded = async (queries: any[]) =>
    queries.map(
      ({ obj }) => `${obj.name} of ${queries.length} for ${booted.app.get(token).serial}`,
    );
  const booted = await bootGraphQL(
    'fastify',
    {
      driver: MercuriusDriver,
      typeDefs,
      plugins: undefined,
      subscriptions: undefined,
      allowBatchedQueries: true,
      loaders: { Item: { loaded } },
      context: (req: any) => ({ req: Object.assign(req, { user: req.headers.authorization }) }),
      subscription: {
        fullWsTransport: true,
        onConnect: ({ payload }: any) => ({ user: payload?.user }),
      },
      ...options,
    },
    { providers: [token, Items] },
  );
  const listening = (count: number) => expect.poll(() => emitter.listenerCount('item')).toBe(count);
  const publish = (name: string) => emitter.emit('item', { name });
  return { ...booted, disposals, listening, publish };
}

describe.each<[string, object]>([
  ['as it comes', {}],
  ['with jit', { jit: 1 }],
  [
    'with a transformed schema',
    { schemaTransforms: (schema: unknown) => extendSchema(schema, parse('scalar Extra')) },
  ],
])('Mercurius %s', (_, options) => {
  it.each(['requests', 'one batch', 'one socket'])('isolates 200 operations in %s', async (way) => {
    const { Tracked, names, work, verify } = isolationTest();
    const app = await appWith(
      options,
      async (bean, name) => (await work(bean, name), name),
      Tracked,
    );
    // One text for all, since only a query that repeats is compiled.
    const query = 'query ($data: String) { run(data: $data) }';
    const bodies = names.map((data) => ({ query, variables: { data } }));
    const socket = app.connect();
    const one = async (body: any) =>
      way === 'requests'
        ? (await app.post('/graphql', body)).body
        : socket.query(query, body.variables);
    const results =
      way === 'one batch'
        ? (await app.post('/graphql', bodies)).body
        : await Promise.all(bodies.map(one));
    expect(results).toEqual(names.map((run) => ({ data: { run } })));
    await verify();
  });

  it("gives resolvers and loaders the request's bean and user, each time a query repeats", async () => {
    const { query, disposals } = await appWith(options);
    for (const serial of [1, 2, 3, 4]) {
      const user = `user ${serial}`;
      expect(await query('{ items { serial user loaded } }', { authorization: user })).toEqual({
        data: {
          items: ['a', 'b'].map((name) => ({ serial, user, loaded: `${name} of 2 for ${serial}` })),
        },
      });
    }
    await expect.poll(disposals).toEqual(times(4, () => 1));
    expect((await query('{ items { user } }')).errors[0].message).toBe('Unauthorized');
  });

  it("resolves each event in a context of its own, never the publisher's", async () => {
    const { connect, query, listening, disposals } = await appWith(options);
    const events = connect({ user: 'ada' }).subscribe(
      'subscription { added { serial user loaded } }',
    );
    await listening(1);
    for (const serial of [2, 4]) {
      await query('mutation { save(data: "x") }', { authorization: 'bob' });
      expect((await events.next()).value).toEqual({
        data: { added: { serial, user: 'ada', loaded: `x of 1 for ${serial}` } },
      });
    }
    await expect.poll(disposals).toEqual(times(4, () => 1));
  });
});

describe('Mercurius', () => {
  it("runs a subscription's filter with the subscriber's user", async () => {
    const { connect, publish, listening } = await appWith({});
    const users = ['ada', 'bob'];
    const streams = users.map((user) =>
      connect({ user }).subscribe('subscription { mine { name } }'),
    );
    await listening(2);
    users.forEach(publish);
    const heard = await Promise.all(streams.map((stream) => stream.next()));
    expect(heard.map(({ value }) => value.data.mine.name)).toEqual(users);
  });

  it('sends an event only after its commit, and an error if that fails', async () => {
    const commit = gate();
    const { connect, publish, listening } = await appWith({}, (_bean, name) =>
      name === 'bad' ? failToCommit() : current().beforeCompletion(() => commit.pass()),
    );
    const events = connect().subscribe('subscription { added { name serial } }');
    await listening(1);
    ['bad', 'good'].forEach(publish);
    expect((await events.next()).value).toEqual({
      data: null,
      errors: [{ message: 'Internal server error', extensions: { code: 'INTERNAL_SERVER_ERROR' } }],
    });
    const next = events.next();
    await commit.reached;
    expect(await Promise.race([next, turns(30)])).toBeUndefined();
    commit.open();
    expect((await next).value.data.added.name).toBe('good');
  });

  it('fails a query whose commit fails, over HTTP, in a batch and over a socket', async () => {
    const { post, batch, connect } = await appWith({}, () => (failToCommit(), 'saved'));
    expect((await post('/graphql', { query: '{ run }' })).status).toBe(500);
    expect((await batch(['{ run }', '{ run }'])).status).toBe(500);
    expect(await connect().query('{ run }')).toMatchObject({
      data: null,
      errors: [{ message: 'Internal server error' }],
    });
  });

  it('does not hold up the shutdown for an open subscription', async () => {
    const { connect, listening, close, logs } = await appWith({});
    const ended = connect()
      .subscribe('subscription { added { name } }')
      .next()
      .catch(() => {});
    await listening(1);
    await close();
    await ended;
    expect(logs).toEqual([]);
  });
});
