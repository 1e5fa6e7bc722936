import { ApolloDriver } from '@nestjs/apollo';
import { Controller, Get, Inject, Injectable, Module, Scope } from '@nestjs/common';
import { ContextIdFactory, ModuleRef, REQUEST } from '@nestjs/core';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { CONTEXT, Args, Context, Query, Resolver } from '@nestjs/graphql';
import { AsyncResource } from 'node:async_hooks';
import {
  InjectProvider,
  InjectRequest,
  InjectScopeKey,
  keyedScope,
  RequestScope,
  runInRequestScope,
  Scoped,
  WithRequestScope,
} from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { bootGraphQL } from '../platforms/support/graphql.js';
import { boot, compile, onBothAdapters } from '../support/app.js';
import { expectPair, serve, tenantOf } from './pair.js';

/** Runs `work` as a pool's callback would be run: with no context. */
const outside = AsyncResource.bind((work: () => unknown) => work());

const outcomeOf = async (work: () => unknown) => {
  try {
    return await work();
  } catch (error: any) {
    return error.message;
  }
};

@RequestScope()
class Tenant {
  @Inject(REQUEST) request: any;
  note?: string;
  get id() {
    return tenantOf(this.request);
  }
}

@Injectable()
class Reader {
  @InjectRequest() request: any;
}

@Module({ providers: [{ provide: REQUEST, useValue: {} }] })
class Worker {}

const noContext = expect.stringMatching(/outside a request/);

onBothAdapters('a fixed REQUEST in an application that serves', (adapter) => {
  it('gives nothing to code that has lost its context', async () => {
    @Controller()
    class Pages {
      @Inject(Tenant) tenant: any;
      @Inject(Reader) reader: any;
      @Get() show() {
        return Promise.all([
          outcomeOf(() => outside(() => (this.tenant.note ??= 'shared'))),
          outcomeOf(() => outside(() => (this.reader.request.note ??= 'shared'))),
        ]);
      }
    }
    const { app, get } = await boot(adapter, {
      imports: [Worker],
      controllers: [Pages],
      providers: [Tenant, Reader],
    });
    expect(await app.get(Pages).show()).toEqual([noContext, noContext]);
    expect((await get('/')).body).toEqual([noContext, noContext]);
  });
});

it('keeps the beans of a fixed REQUEST from a job that has lost its context', async () => {
  const { module } = await compile({ imports: [Worker], providers: [Tenant] });
  const note = () => outcomeOf(() => outside(() => (module.get(Tenant).note ??= 'noted')));
  expect([await runInRequestScope(note), await note()]).toEqual([noContext, 'noted']);
});

onBothAdapters('a class that is built for another request', (adapter) => {
  @Scoped('tenant')
  class Keyed {
    constructor(@InjectScopeKey() readonly id: string) {}
  }
  @Injectable({ scope: Scope.REQUEST })
  class OnKeyed {
    @Inject(Keyed) keyed: any;
  }
  @Injectable({ scope: Scope.REQUEST })
  class Mixed {
    #prefix = 'for';
    @Inject(Tenant) tenant: any;
    name() {
      return `${this.#prefix} ${this.tenant.id}`;
    }
    @WithRequestScope((request: object) => ({ request }))
    async job(_request: object) {
      return this.name();
    }
  }
  @Controller('other')
  class Other {
    @Inject(Tenant) tenant: any;
  }
  const injecting = (decorator: PropertyDecorator) => {
    class Created {
      @decorator injected: any;
    }
    return Created;
  };

  async function answerOf(request: object, use: (ref: ModuleRef, id: any) => unknown) {
    @Controller()
    class Reports {
      constructor(private readonly moduleRef: ModuleRef) {}
      @Get() async show() {
        const id = ContextIdFactory.create();
        this.moduleRef.registerRequestByContextId(request, id);
        return [await outcomeOf(() => use(this.moduleRef, id))];
      }
    }
    const { get } = await boot(adapter, {
      options: { scopes: { tenant: keyedScope({ key: (context) => tenantOf(context.request) }) } },
      controllers: [Reports, Other],
      providers: [Tenant, Reader, Keyed, OnKeyed, Mixed],
    });
    return (await get('/', { 'x-tenant': 'caller' })).body[0];
  }

  const refusal = expect.stringMatching(/goes by the current context.*runInRequestScope/s);

  it("is refused wherever it would answer for the caller's", async () => {
    const answers = await answerOf({ tenantId: 'other' }, (ref, id) =>
      Promise.all(
        [
          () => ref.create(injecting(Inject(Tenant)), id),
          () => ref.create(injecting(InjectProvider(Tenant)), id),
          () => ref.create(injecting(InjectRequest()), id),
          () => ref.resolve(OnKeyed, id),
          () => ref.resolve(OnKeyed, id, { each: true }),
          () => ref.resolve(Reader, id),
          () => ref.resolve(Other, id),
        ].map((ask) => outcomeOf(() => ask().then(() => 'built'))),
      ),
    );
    expect(answers).toEqual(Array.from({ length: 7 }, () => refusal));
  });

  it('is created where it reads only that request, or in a context for it', async () => {
    const request = { headers: { 'x-tenant': 'other' } };
    const answers = await answerOf(request, async (ref, id) => [
      tenantOf((await ref.create(injecting(Inject(REQUEST)), id)).injected),
      await runInRequestScope(
        async () => (await ref.create(injecting(Inject(Tenant)), id)).injected.id,
        { request },
      ),
    ]);
    expect(answers).toEqual(['other', 'other']);
  });

  it('lets the caller use only the methods that open a context', async () => {
    const request = { headers: { 'x-tenant': 'other' } };
    const answers = await answerOf(request, async (ref, id) => {
      const mixed = await ref.resolve(Mixed, id);
      return [
        await mixed.job(request),
        await outcomeOf(() => mixed.name()),
        await outcomeOf(() => mixed.tenant.id),
        await runInRequestScope(() => mixed.name(), { request }),
      ];
    });
    expect(answers).toEqual(['for other', refusal, refusal, 'for other']);
  });
});

onBothAdapters("a listener in Nest's scope", (adapter) => {
  it("never takes the emitter's bean for its payload's", async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Unaware {
      @Inject(Tenant) tenant: any;
      @OnEvent('unaware', { suppressErrors: false }) on() {
        return this.tenant.id;
      }
    }
    @Injectable({ scope: Scope.REQUEST })
    class Aware {
      @Inject(Tenant) tenant: any;
      @OnEvent('aware') @WithRequestScope((request: object) => ({ request })) async on() {
        return this.tenant.id;
      }
    }
    @Injectable({ scope: Scope.REQUEST })
    class Logging {
      @Inject(Reader) reader: any;
      @OnEvent('logging') on() {
        return tenantOf(this.reader.request);
      }
    }
    @Controller()
    class Reports {
      constructor(private readonly events: EventEmitter2) {}
      @Get() show() {
        const emit = (name: string) =>
          outcomeOf(() => this.events.emitAsync(name, { headers: { 'x-tenant': 'other' } }));
        return Promise.all(['unaware', 'aware', 'logging'].map(emit));
      }
    }
    const { get, logs } = await boot(adapter, {
      imports: [EventEmitterModule.forRoot()],
      controllers: [Reports],
      providers: [Tenant, Reader, Unaware, Aware, Logging],
    });
    expect((await get('/', { 'x-tenant': 'caller' })).body).toEqual([
      expect.stringMatching(/but Tenant goes by the current context.*@WithRequestScope/s),
      ['other'],
      ['caller'],
    ]);
    expect(logs).toEqual([expect.stringMatching(/^warn: Logging was resolved.*but Reader/)]);
  });
});

onBothAdapters('GraphQL operations that share a request', (adapter) => {
  it('keep to themselves the keys that they add to CONTEXT', async () => {
    await expectPair(
      async (side) => {
        @side.PerRequest()
        class Viewer {
          @Inject(CONTEXT) context: any;
        }
        @Resolver()
        class Viewers {
          constructor(private readonly viewer: Viewer) {}
          @Query('claim') claim(@Args('name') name: string, @Context() context: any) {
            this.viewer.context.tenant ??= name;
            return `${this.viewer.context.tenant} ${context.tenant}`;
          }
        }
        const { batch, connect } = await bootGraphQL(
          adapter,
          {
            driver: ApolloDriver,
            typeDefs: 'type Query { claim(name: String): String }',
            context: (given: any) => ({ req: given.extra?.request ?? given.req ?? given }),
          },
          { options: side.options, providers: [Viewer, Viewers] },
        );
        const [a, b] = ['{ claim(name: "a") }', '{ claim(name: "b") }'];
        const socket = connect();
        const results = [
          await socket.query(a),
          await socket.query(b),
          ...(await batch([a, b])).body,
        ];
        return results.map(({ data }) => data.claim);
      },
      ['a a', 'b b', 'a a', 'b b'],
    );
  });
});

onBothAdapters("a factory's error with a statusCode", (adapter) => {
  it.each([
    [
      'as http-errors makes it',
      Object.assign(new (class NotFoundError extends Error {})('no tenant'), {
        status: 404,
        statusCode: 404,
        expose: true,
      }),
    ],
    ['as a plain object', { statusCode: 404, message: 'no tenant' }],
  ])('reaches the client unchanged, %s', async (_name, error) => {
    await expectPair(
      async (side) => {
        @Controller()
        class Pages {
          @Inject('DB') db: any;
          @Get() show() {}
        }
        const { ask } = await serve(adapter, side, {
          controllers: [Pages],
          providers: [side.factory({ provide: 'DB', useFactory: () => Promise.reject(error) })],
        });
        return ask('/');
      },
      [404, 'no tenant'],
    );
  });
});
