import {
  ConflictException,
  Controller,
  Get,
  Inject,
  Injectable,
  Scope,
  UseGuards,
} from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import {
  Args,
  GraphQLSchemaHost,
  Mutation,
  Parent,
  Query,
  ResolveField,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import session from 'express-session';
import { EventEmitter, on } from 'node:events';
import { createRequire } from 'node:module';
import {
  ControllerAdvice,
  CurrentUser,
  ExceptionHandler,
  fromUser,
  InjectValue,
  type Outcome,
  Preload,
  ProblemDetailsFilter,
  RequestBodyExceptionFilter,
  type RequestContext,
  RequestContextHolder,
  RequestScope,
  ScopeNotActiveError,
  SessionScope,
} from 'nestjs-spring-scopes';
import { describe, expect, it } from 'vitest';
import { type Adapter, type AppSpec, onBothAdapters } from '../../support/app.js';
import { failureOf, gate, signal, times, turns } from '../../support/signals.js';
import { trackedBean } from '../../support/tracked-bean.js';
import { bootGraphQL } from '../support/graphql.js';
import { isolationTest } from '../support/isolation.js';

// The same copy of graphql that Nest has loaded.
const { graphql } = createRequire(import.meta.url)('graphql');

const current = () => RequestContextHolder.current<any>();
const failToCommit = () =>
  current().beforeCompletion(() => Promise.reject(new Error('the commit failed')));

const typeDefs = `
  interface Named { name: String }
  type Item implements Named { name: String, serial: Int, user: String, theme: String }
  type Query { run(data: String): String, item: Item, items: [Item], named: Named, strict: String! }
  type Mutation { save(data: String): Item }
  type Subscription { added: Item }
`;

type Action = (bean: any, data?: any) => unknown;
type Actions = Partial<Record<'run' | 'items' | 'strict' | 'save' | 'added' | 'serial', Action>>;

/** An application whose resolvers call `actions` with the proxy of a tracked bean. */
async function appWith(
  adapter: Adapter,
  actions: Actions,
  { graphql: options, Bean, ...spec }: AppSpec & { graphql?: object; Bean?: any } = {},
) {
  const { Tracked, ...tracking } = trackedBean();
  const token = Bean ?? Tracked;
  @Resolver('Item')
  class Items {
    constructor(@Inject(token) private readonly bean: any) {}
    @Query('run') run(@Args('data') data: string) {
      return actions.run!(this.bean, data);
    }
    @Query('item') item() {
      return { name: `bean ${this.bean.serial}` };
    }
    @Query('items') items() {
      return actions.items!(this.bean);
    }
    @Query('named') named() {
      return { name: 'an item' };
    }
    @Query('strict') strict() {
      return actions.strict!(this.bean);
    }
    @Mutation('save') save(@Args('data') data: string) {
      return actions.save!(this.bean, data);
    }
    @Subscription('added') added() {
      return actions.added!(this.bean);
    }
    @ResolveField('serial') serial(item: unknown) {
      return actions.serial ? actions.serial(this.bean, item) : this.bean.serial;
    }
    @ResolveField('user') user(@Parent() _item: unknown, @CurrentUser() user: string) {
      return user;
    }
  }
  @Resolver('Named')
  class Types {
    constructor(@Inject(token) private readonly bean: any) {}
    @ResolveField('__resolveType') resolveType() {
      this.bean.notes.push('type');
      return 'Item';
    }
  }
  const providers = [token, Items, Types, ...(spec.providers ?? [])];
  const booted = await bootGraphQL(adapter, { typeDefs, ...options }, { ...spec, providers });
  return { ...booted, ...tracking };
}

onBothAdapters('GraphQL over HTTP', (adapter) => {
  it('has one context for two root fields and their field resolvers, and loads the user once', async () => {
    let loads = 0;
    const users = {
      async resolveUser({ request }: RequestContext) {
        loads++;
        await turns(2);
        return request.headers.authorization;
      },
    };
    const { query, disposals } = await appWith(
      adapter,
      {},
      { options: { currentUser: 'users' }, providers: [{ provide: 'users', useValue: users }] },
    );
    const item = { name: 'bean 1', serial: 1, user: 'ada' };
    const fields = '{ name serial user }';
    expect(
      await query(`{ a: item ${fields} b: item ${fields} }`, { authorization: 'ada' }),
    ).toEqual({
      data: { a: item, b: item },
    });
    expect(loads).toBe(1);
    expect((await query('{ item { serial user } }')).errors).toMatchObject([
      { path: ['item', 'user'], extensions: { code: 'UNAUTHENTICATED' } },
    ]);
    await expect.poll(disposals).toEqual([1, 1]);
  });

  it("shares the HTTP request's context with middleware and the context function", async () => {
    const { post } = await appWith(
      adapter,
      { run: () => ['middleware', 'context'].map((key) => current().getAttribute(key)).join() },
      {
        options: { requestId: { header: 'x-request-id' } },
        graphql: { context: () => current().setAttribute('context', current().id) },
        setup: (app) =>
          app.use((_request: unknown, _response: unknown, next: () => void) => {
            current().setAttribute('middleware', current().id);
            next();
          }),
      },
    );
    // Without "Connection: upgrade" this header asks for nothing.
    const { body, headers } = await post(
      '/graphql',
      { query: '{ run }' },
      { upgrade: 'websocket' },
    );
    expect(body.data.run).toBe(times(2, () => headers['x-request-id']).join());
  });

  it('isolates the 200 operations of one batch, with no warning from Node', async () => {
    const { Tracked, names, work, verify } = isolationTest();
    const warnings: unknown[] = [];
    const warn = (warning: Error) => warnings.push(warning.name);
    const { batch } = await appWith(adapter, { run: work }, { Bean: Tracked });
    process.on('warning', warn);
    const { body } = await batch(names.map((name) => `{ run(data: "${name}") }`));
    process.off('warning', warn);
    expect(body).toEqual(names.map((run) => ({ data: { run } })));
    expect(warnings).not.toContain('MaxListenersExceededWarning');
    await verify();
  });

  it("gives each operation of a batch the request's id, user and attributes, and its own outcome", async () => {
    const outcomes: Record<string, boolean> = {};
    const { batch } = await appWith(
      adapter,
      {
        run(_bean, data) {
          const context = current();
          const seen = [context.id, context.user, context.getAttribute('tenant')].join();
          context.setAttribute('tenant', data);
          context.beforeCompletion(({ succeeded }) => (outcomes[data] = succeeded));
          if (data === 'bad') throw new ConflictException();
          return seen;
        },
      },
      {
        options: { requestId: { generate: () => 'r1' } },
        graphql: {
          context: () => (current().setUser('ada'), current().setAttribute('tenant', 'acme')),
        },
      },
    );
    const { body } = await batch(['a', 'bad', 'b'].map((data) => `{ run(data: "${data}") }`));
    expect(body.map(({ data }: any) => data.run)).toEqual(['r1,ada,acme', null, 'r1,ada,acme']);
    expect(outcomes).toEqual({ a: true, bad: false, b: true });
  });

  it('fails a whole batch for a failed commit, and commits nothing after that', async () => {
    const outcomes: boolean[] = [];
    const { batch, disposals } = await appWith(adapter, {
      run(bean, data) {
        if (data === 'bad') failToCommit();
        else current().beforeCompletion(({ succeeded }) => outcomes.push(succeeded));
        return bean.serial;
      },
    });
    const { status } = await batch(['a', 'bad', 'b'].map((data) => `{ run(data: "${data}") }`));
    expect([status, outcomes]).toEqual([500, [true, false]]);
    await expect.poll(disposals).toEqual([1, 1, 1]);
  });

  it.each(['alone', 'in a batch'])(
    'aborts an operation %s whose client leaves, and disposes nothing under it',
    async (how) => {
      const [started, resolver] = [signal(), gate()];
      const { open, disposals } = await appWith(adapter, {
        async run(bean) {
          started.fire(bean.serial);
          await new Promise((resolve) => current().signal.addEventListener('abort', resolve));
          await resolver.pass();
        },
      });
      const { outgoing } = open('POST', '/graphql', { 'content-type': 'application/json' });
      const operation = { query: '{ run }' };
      outgoing.end(JSON.stringify(how === 'alone' ? operation : [operation]));
      await started.fired;
      outgoing.destroy();
      await resolver.reached;
      await turns();
      expect(disposals()).toEqual([0]);
      resolver.open();
      await expect.poll(disposals).toEqual([1]);
    },
  );

  it('keeps HTTP advice and exception handlers out of the way', async () => {
    const calls: string[] = [];
    @ControllerAdvice()
    class Advice {
      beforeBodyRead = (input: unknown) => (calls.push('beforeBodyRead'), input);
      afterBodyRead = () => calls.push('afterBodyRead');
      beforeBodyWrite = () => calls.push('beforeBodyWrite');
      @ExceptionHandler(Error) handle() {
        return calls.push('handler');
      }
    }
    const { query, post } = await appWith(
      adapter,
      {
        run(_bean, data) {
          if (data === 'bad') throw new ConflictException('taken');
          if (data === 'uncommitted') failToCommit();
          return data;
        },
      },
      { providers: [Advice] },
    );
    expect(await query('{ run(data: "good") }')).toEqual({ data: { run: 'good' } });
    expect((await query('{ run(data: "bad") }')).errors).toMatchObject([{ message: 'taken' }]);
    expect((await post('/graphql', { query: '{ run(data: "uncommitted") }' })).status).toBe(500);
    expect(calls).toEqual([]);
  });

  it.each(Object.entries({ RequestBodyExceptionFilter, ProblemDetailsFilter }))(
    'answers errors as Nest would under a global %s',
    async (_name, useClass) => {
      const errors = [new ConflictException('taken'), new Error('broken')];
      const answerWith = async (providers: object[]) => {
        const run: Action = (_bean, index) => Promise.reject(errors[index]);
        const { post, logs } = await appWith(adapter, { run }, { providers });
        const query = '{ a: run(data: "0") b: run(data: "1") }';
        const { status, body, headers } = await post('/graphql', { query });
        return { status, body, type: headers['content-type'], logs };
      };
      const usual = await answerWith([]);
      expect(usual.body.errors).toHaveLength(2);
      expect(await answerWith([{ provide: APP_FILTER, useClass }])).toEqual(usual);
    },
  );

  it('leaves a query that a controller executes in the context of that request', async () => {
    @Controller()
    class Reports {
      constructor(@Inject(GraphQLSchemaHost) private readonly host: GraphQLSchemaHost) {}
      @Get('report') async show() {
        const { data } = await graphql({ schema: this.host.schema, source: '{ run }' });
        throw new ConflictException(String(data.run === current().id));
      }
      @ExceptionHandler(ConflictException) handle({ message }: Error) {
        return { sameContext: message };
      }
    }
    const { get } = await appWith(adapter, { run: () => current().id }, { controllers: [Reports] });
    expect((await get('/report')).body).toEqual({ sameContext: 'true' });
  });
});

describe.each(['HTTP', 'a batch', 'a socket'])('the resolvers of an operation over %s', (way) => {
  const senderFor = ({ query, batch, connect }: Awaited<ReturnType<typeof bootGraphQL>>) =>
    way === 'HTTP'
      ? query
      : way === 'a socket'
        ? connect().query
        : async (source: string) => (await batch([source])).body[0];

  it('share one bean, through lists of promises and abstract types', async () => {
    const app = await appWith('express', {
      items: () => [1, 2].map(async (n) => (await turns(5 * n), {})),
    });
    const { data } = await senderFor(app)('{ items { serial } named { name } item { serial } }');
    expect(data).toEqual({
      items: [{ serial: 1 }, { serial: 1 }],
      named: { name: 'an item' },
      item: { serial: 1 },
    });
    await expect.poll(app.disposals).toEqual([1]);
    expect(app.built[0]!.notes).toEqual(['type']);
  });

  it('commit once, after the last field of the last mutation', async () => {
    const steps: string[] = [];
    const app = await appWith('express', {
      async save(_bean, name) {
        if (name === 'a') current().beforeCompletion(() => steps.push('commit'));
        await turns(3);
        return steps.push(name) && { name };
      },
      serial: async (_bean, { name }) => (await turns(3), steps.push(`field of ${name}`)),
    });
    await senderFor(app)(
      'mutation { a: save(data: "a") { serial } b: save(data: "b") { serial } }',
    );
    expect(steps).toEqual(['a', 'field of a', 'b', 'field of b', 'commit']);
  });

  it.each<[string, Action]>([
    ['throws', () => Promise.reject(new Error('refused'))],
    ['returns an error', () => new Error('refused')],
  ])('do not commit when a field resolver %s', async (_name, serial) => {
    const outcome = signal<Outcome>();
    const app = await appWith('express', {
      save: () => (current().beforeCompletion(outcome.fire), {}),
      serial,
    });
    expect((await senderFor(app)('mutation { save { serial } }')).errors).toHaveLength(1);
    expect(await outcome.fired).toMatchObject({ succeeded: false, error: { message: 'refused' } });
  });

  it('keep their bean when a failed sibling has already ended the operation', async () => {
    const slow = gate();
    const app = await appWith('express', {
      items: async (bean) => (await slow.pass(bean.serial), [{}]),
      serial: (bean) => bean.notes.push(bean.disposals),
      strict: () => slow.reached.then(() => Promise.reject(new ConflictException())),
    });
    expect((await senderFor(app)('{ items { serial } strict }')).data).toBeNull();
    await turns();
    slow.open();
    await expect.poll(app.disposals).toEqual([1]);
    expect(app.built[0]!.notes).toEqual([0]);
  });

  it('preload for a field resolver, with or without parameters', async () => {
    @RequestScope()
    class Settings {
      theme = '';
      async onScopeInit() {
        await turns(2);
        this.theme = 'dark';
      }
    }
    @Resolver('Item')
    class Items {
      constructor(private readonly settings: Settings) {}
      @Query('item') item() {
        return {};
      }
      @ResolveField('theme') @Preload(Settings) theme() {
        return this.settings.theme;
      }
      @ResolveField('name') @Preload(Settings) name(@Parent() _item: unknown) {
        return this.settings.theme;
      }
    }
    const app = await bootGraphQL('express', { typeDefs }, { providers: [Settings, Items] });
    const send = senderFor(app);
    expect(await send('{ item { theme } }')).toEqual({ data: { item: { theme: 'dark' } } });
    expect(await send('{ item { name } }')).toEqual({ data: { item: { name: 'dark' } } });
  });
});

describe('a session bean in GraphQL', () => {
  it('is shared by the operations of one session, batched or not', async () => {
    @SessionScope()
    class Cart {
      readonly items: string[] = [];
    }
    const { post, query, batch } = await appWith(
      'express',
      { run: (cart, item) => cart.items.push(item) },
      {
        Bean: Cart,
        setup: (app) => app.use(session({ secret: 's', resave: false, saveUninitialized: false })),
      },
    );
    const add = '{ run(data: "pen") }';
    const first = await post('/graphql', [{ query: add }]);
    const cookie = first.headers['set-cookie']![0]!.split(';')[0]!;
    expect((await query(add, { cookie })).data.run).toBe('2');
    const { body } = await batch([add, add], { cookie });
    expect(body.map(({ data }: any) => data.run).toSorted()).toEqual(['3', '4']);
    expect((await query(add)).data.run).toBe('1');
  });
});

describe('GraphQL at boot', () => {
  it('finds a mistake in a resolver that Nest builds per request', async () => {
    class NewItem {
      @InjectValue(fromUser('id')) ownerId!: string;
    }
    @Resolver()
    @Injectable({ scope: Scope.REQUEST })
    class Items {
      @Mutation('save') save(@Args('data') _item: NewItem) {}
    }
    const error = await failureOf(() =>
      bootGraphQL('express', { typeDefs }, { providers: [Items] }),
    );
    expect(error.message).toMatch(/Items\.save.*"ownerId"/);
  });
});

onBothAdapters('a GraphQL subscription', (adapter) => {
  /** What a PubSub does. */
  function topic() {
    const emitter = new EventEmitter().setMaxListeners(0);
    return {
      listeners: () => emitter.listenerCount('added'),
      publish: (name: string) => emitter.emit('added', { added: { name } }),
      listen(this: void) {
        const events = on(emitter, 'added');
        return {
          next: () => events.next().then(({ done, value }) => ({ done, value: value?.[0] })),
          return: () => events.return!(),
          [Symbol.asyncIterator]() {
            return this;
          },
        };
      },
    };
  }

  it("has a context for its start and one for each event, never the publisher's", async () => {
    const { listen, listeners, publish } = topic();
    const { connect, query, disposals } = await appWith(adapter, {
      added: (bean) => (bean.notes.push('start'), listen()),
      run: (bean, name) => (publish(name), bean.serial),
    });
    const events = connect().subscribe('subscription { added { name a: serial b: serial } }');
    await expect.poll(listeners).toBe(1);
    await expect.poll(disposals).toEqual([1]);
    expect((await query('{ run(data: "x") }')).data.run).toBe('2');
    expect((await events.next()).value.data.added).toEqual({ name: 'x', a: 3, b: 3 });
    publish('y');
    expect((await events.next()).value.data.added).toEqual({ name: 'y', a: 4, b: 4 });
    await expect.poll(disposals).toEqual([1, 1, 1, 1]);
  });

  it('isolates one event among 200 subscribers', async () => {
    const { Tracked, names, work, verify } = isolationTest();
    const { listen, listeners, publish } = topic();
    const waiting = [...names];
    const { connect } = await appWith(
      adapter,
      { added: listen, serial: async (bean) => (await work(bean, waiting.pop()!)).length },
      { Bean: Tracked },
    );
    const { subscribe } = connect();
    const events = names.map(() => subscribe('subscription { added { serial } }').next());
    await expect.poll(listeners).toBe(names.length);
    publish('x');
    await Promise.all(events);
    await verify();
  });

  it("finds the request and the user that the context function gives, and keeps the app's onNext", async () => {
    const { listen, listeners, publish } = topic();
    let sent = 0;
    const onConnect = ({ extra, connectionParams }: any) => {
      extra.request.user = connectionParams?.token;
    };
    const { connect } = await appWith(
      adapter,
      { added: listen, run: () => current().request.headers.upgrade },
      {
        graphql: {
          subscriptions: {
            'graphql-ws': {
              onConnect,
              onNext: () => {
                sent++;
              },
            },
          },
          context: ({ extra }: any) => ({ req: extra?.request }),
        },
      },
    );
    const ada = connect({ token: 'ada' });
    const streams = [ada, connect({ user: 'eve' })].map(({ subscribe }) =>
      subscribe('subscription { added { user } }').next(),
    );
    await expect.poll(listeners).toBe(2);
    publish('x');
    expect((await Promise.all(streams)).map(({ value }) => value)).toMatchObject([
      { data: { added: { user: 'ada' } } },
      { errors: [{ message: 'Unauthorized' }] },
    ]);
    expect((await ada.query('{ run }')).data.run).toBe('websocket');
    expect(sent).toBe(3);
  });

  it('does not start when the commit of its start fails', async () => {
    const { listen, listeners } = topic();
    const { connect } = await appWith(adapter, { added: () => (failToCommit(), listen()) });
    const answer = await connect()
      .query('subscription { added { name } }')
      .catch((errors) => ({ errors }));
    expect(answer.errors).toMatchObject([{ message: 'the commit failed' }]);
    expect(listeners()).toBe(0);
  });

  it('sends an error for an event whose commit fails, and goes on', async () => {
    const { listen, listeners, publish } = topic();
    const { connect } = await appWith(adapter, {
      added: listen,
      serial: (bean, { name }) => (name === 'bad' && failToCommit(), bean.serial),
    });
    const events = connect().subscribe('subscription { added { serial } }');
    await expect.poll(listeners).toBe(1);
    ['bad', 'good'].forEach(publish);
    expect([(await events.next()).value, (await events.next()).value]).toMatchObject([
      { data: null, errors: [{ message: 'Internal server error' }] },
      { data: { added: { serial: 2 } } },
    ]);
  });

  it('runs its guards in a context, and the body of a generator in none', async () => {
    const { Tracked, built } = trackedBean();
    const refusal = signal<unknown>();
    @Injectable()
    class Guard {
      constructor(@Inject(Tracked) private readonly bean: any) {}
      canActivate = () => this.bean.notes.push('guard') > 0;
    }
    @Resolver()
    class Feed {
      constructor(@Inject(Tracked) private readonly bean: any) {}
      @Subscription('added') @UseGuards(Guard) async *added() {
        refusal.fire(await failureOf(() => this.bean.serial));
        yield { added: { name: 'x' } };
      }
    }
    const { connect } = await bootGraphQL(adapter, { typeDefs }, { providers: [Tracked, Feed] });
    await connect().query('subscription { added { name } }');
    expect(await refusal.fired).toBeInstanceOf(ScopeNotActiveError);
    expect(built.map(({ notes }) => notes)).toEqual([['guard']]);
  });

  it("runs its filter in a context of its own, with the subscriber's user", async () => {
    const { Tracked, built, disposals } = trackedBean();
    const { listen, listeners, publish } = topic();
    @Resolver()
    class Feed {
      constructor(@Inject(Tracked) readonly bean: any) {}
      @Subscription('added', {
        filter(this: Feed, { added }: any) {
          this.bean.notes.push(added.name);
          return added.name === current().user;
        },
      })
      added() {
        return listen();
      }
    }
    const { connect } = await bootGraphQL(
      adapter,
      { typeDefs, context: ({ connectionParams }: any) => ({ req: connectionParams }) },
      { providers: [Tracked, Feed] },
    );
    const event = connect({ user: 'ada' }).query('subscription { added { name } }');
    await expect.poll(listeners).toBe(1);
    ['bob', 'ada'].forEach(publish);
    expect(await event).toEqual({ data: { added: { name: 'ada' } } });
    expect(built.map(({ notes }) => notes)).toEqual([['bob'], ['ada']]);
    await expect.poll(disposals).toEqual([1, 1]);
  });

  it('does not hold up the shutdown', async () => {
    const { listen, listeners } = topic();
    const { connect, close, logs } = await appWith(adapter, { added: listen });
    const ended = failureOf(() => connect().query('subscription { added { name } }'));
    await expect.poll(listeners).toBe(1);
    await Promise.all([close(), ended]);
    expect(logs).toEqual([]);
  });
});
