import {
  ConflictException,
  Controller,
  Get,
  Inject,
  Injectable,
  Scope,
  UseFilters,
  UseGuards,
} from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import {
  EventPattern,
  MessagePattern,
  Payload,
  RpcException,
  Server,
  TcpContext,
} from '@nestjs/microservices';
import { readFileSync } from 'node:fs';
import {
  bindToScope,
  ControllerAdvice,
  createAttributeKey,
  CurrentUser,
  ExceptionHandler,
  InjectRequest,
  type MessageRequest,
  type Outcome,
  ProblemDetailsFilter,
  RequestBodyExceptionFilter,
  RequestContextHolder,
  RequestScope,
  runInRequestScope,
  snapshotContext,
  WithRequestScope,
} from 'nestjs-spring-scopes';
import { concat, lastValueFrom, map, NEVER, of, Subject, tap, throwError, toArray } from 'rxjs';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { compile } from '../../support/app.js';
import { hasRedis, startRedis } from '../../support/redis.js';
import { failureOf, gate, signal, turns } from '../../support/signals.js';
import { trackedBean } from '../../support/tracked-bean.js';
import { inbox } from '../support/inbox.js';
import { isolationTest } from '../support/isolation.js';
import { bootHybrid, bootMicroservice } from '../support/microservices.js';

const current = () => RequestContextHolder.current<MessageRequest>();
const ask = (client: any, pattern: unknown, data: unknown = {}) =>
  lastValueFrom<any>(client.send(pattern, data));
const failToCommit = () =>
  current().beforeCompletion(() => Promise.reject(new Error('the commit failed')));

/** A controller whose message `run` and event `happened` both call `handle`. */
function handling(handle: (bean: any, data: any) => unknown, Tracked = trackedBean().Tracked) {
  @Controller()
  class Handlers {
    constructor(@Inject(Tracked) private readonly bean: any) {}
    @MessagePattern('run') run(data: unknown) {
      return handle(this.bean, data);
    }
    @EventPattern('happened') happened(data: unknown) {
      return handle(this.bean, data);
    }
  }
  return { controllers: [Handlers], providers: [Tracked] };
}

function eventsAndStreams(redisPort: () => number | undefined) {
  it('isolates 200 overlapping events', async () => {
    const { Tracked, names, work, verify } = isolationTest();
    const { client } = await bootMicroservice(handling(work, Tracked), redisPort());
    for (const name of names) client.emit('happened', name);
    await verify();
  });

  it('gives all handlers of an event one context, which completes after the last', async () => {
    const { Tracked, built, disposals } = trackedBean();
    const slow = gate();
    @Injectable({ scope: Scope.REQUEST })
    class Native {}
    @Controller()
    class First {
      constructor(@Inject(Tracked) private readonly bean: any) {}
      @EventPattern('happened') first() {
        current().beforeCompletion(({ succeeded }) => this.bean.notes.push(`commit ${succeeded}`));
        this.bean.notes.push('first');
      }
    }
    @Controller()
    class Second {
      constructor(
        @Inject(Tracked) private readonly bean: any,
        @Inject(Native) readonly native: Native,
      ) {}
      @EventPattern('happened') async second() {
        await slow.pass();
        this.bean.notes.push('second');
      }
    }
    const { client } = await bootMicroservice(
      { controllers: [First, Second], providers: [Tracked, Native] },
      redisPort(),
    );
    client.emit('happened', {});
    await slow.reached;
    await turns();
    slow.open();
    await expect.poll(disposals).toEqual([1]);
    expect(built[0]!.notes).toEqual(['first', 'second', 'commit true']);
  });

  it('keeps the context of each stream open until it completes, for a bound operator to use', async () => {
    const { Tracked, disposals } = trackedBean();
    const ticks = new Subject<number>();
    let subscribed = 0;
    const { client } = await bootMicroservice(
      handling(
        (bean, name) =>
          ticks.pipe(
            tap({ subscribe: () => (bean.notes.push(name), subscribed++) }),
            map(bindToScope((tick: number) => `${bean.notes.join()}${tick}`)),
          ),
        Tracked,
      ),
      redisPort(),
    );
    const streams = ['a', 'b'].map((name) =>
      lastValueFrom(client.send('run', name).pipe(toArray())),
    );
    await expect.poll(() => subscribed).toBe(2);
    for (const tick of [1, 2]) await runInRequestScope(() => ticks.next(tick));
    await turns();
    expect(disposals()).toEqual([0, 0]);
    ticks.complete();
    expect(await Promise.all(streams)).toEqual([
      ['a1', 'a2'],
      ['b1', 'b2'],
    ]);
    await expect.poll(disposals).toEqual([1, 1]);
  });
}

describe.skipIf(!hasRedis)('a Redis microservice', () => {
  let redis: Awaited<ReturnType<typeof startRedis>>;
  beforeAll(async () => void (redis = await startRedis()));
  afterAll(() => redis.close());
  eventsAndStreams(() => redis.port);
});

// Up to Nest 11.1, the TCP server stays subscribed for a sender who has left.
const keepsStreaming = /"version": "(10|11\.1)\./.test(
  readFileSync('node_modules/@nestjs/microservices/package.json', 'utf8'),
);

describe('a TCP microservice', () => {
  eventsAndStreams(() => undefined);

  it('describes the message as the request, and takes no user from its payload', async () => {
    @RequestScope()
    class Origin {
      constructor(@InjectRequest() readonly message: MessageRequest) {}
    }
    const { client } = await bootMicroservice(
      handling(
        ({ message }) => ({
          fields: [message.pattern, message.data, message.context instanceof TcpContext],
          getters: [message.getPattern(), message.getData(), message.getContext().getPattern()],
          user: current().user ?? 'nobody',
        }),
        Origin as any,
      ),
    );
    expect(await ask(client, 'run', { user: 'eve' })).toEqual({
      fields: ['run', { user: 'eve' }, true],
      getters: ['run', { user: 'eve' }, 'run'],
      user: 'nobody',
    });
  });

  it("finds the user that a guard has put on the transport's context", async () => {
    @Controller()
    class Handlers {
      @UseGuards({ canActivate: (host: any) => !!(host.switchToRpc().getContext().user = 'ada') })
      @MessagePattern('run')
      run(@CurrentUser() user: string) {
        return user;
      }
    }
    const { client } = await bootMicroservice({ controllers: [Handlers] });
    expect(await ask(client, 'run')).toBe('ada');
  });

  it("hands a failed commit to the handler's filters", async () => {
    @Controller()
    class Handlers {
      @UseFilters({ catch: (error: Error) => throwError(() => `filtered: ${error.message}`) })
      @MessagePattern('run')
      run() {
        failToCommit();
        return 'saved';
      }
    }
    const { client } = await bootMicroservice({ controllers: [Handlers] });
    expect(await failureOf(() => ask(client, 'run'))).toBe('filtered: the commit failed');
  });

  it('sends the values of a stream that came before its error, although they wait for the commit', async () => {
    const { client } = await bootMicroservice(
      handling(() => {
        current().beforeCompletion(() => turns());
        return concat(
          of(1, 2),
          throwError(() => new RpcException('broken')),
        );
      }),
    );
    const values: unknown[] = [];
    const stream = client.send('run', {}).pipe(tap((value) => values.push(value)));
    expect(await failureOf(() => lastValueFrom(stream))).toMatchObject({ message: 'broken' });
    expect(values).toEqual([1, 2]);
  });

  it('does not complete when a handler calls another as a plain method', async () => {
    const steps: string[] = [];
    @Controller()
    class Handlers {
      @MessagePattern('inner') inner() {
        current().beforeCompletion(() => steps.push('commit'));
      }
      @MessagePattern('outer') async message() {
        await Promise.resolve(this.inner());
        return steps.push('message');
      }
      @EventPattern('happened') async event() {
        await Promise.resolve(this.inner());
        steps.push('event');
      }
    }
    const { client } = await bootMicroservice({ controllers: [Handlers] });
    await ask(client, 'outer');
    client.emit('happened', {});
    await expect.poll(() => steps).toEqual(['message', 'commit', 'event', 'commit']);
  });

  it('continues the id and tenant of a snapshot in the payload', async () => {
    const TENANT = createAttributeKey<string>('tenant', { propagate: true });
    @Controller()
    class Handlers {
      @MessagePattern('run')
      @WithRequestScope((data: { context: unknown }) => ({ snapshot: data.context }))
      run(@Payload() _data: unknown) {
        return [current().id, current().getAttribute(TENANT)];
      }
    }
    const { client } = await bootMicroservice({ controllers: [Handlers] });
    const answer = await runInRequestScope(
      () => ask(client, 'run', { context: snapshotContext() }),
      { id: 'r1', attributes: { tenant: 'acme' } },
    );
    expect(answer).toEqual(['r1', 'acme']);
  });

  it.skipIf(keepsStreaming)('ends the context of a stream whose sender leaves', async () => {
    const { Tracked, disposals } = trackedBean();
    const [subscribed, outcome] = [signal(), signal<Outcome>()];
    const { client } = await bootMicroservice(
      handling((bean) => {
        current().onComplete(outcome.fire);
        return NEVER.pipe(tap({ subscribe: () => subscribed.fire(bean.serial) }));
      }, Tracked),
    );
    client.send('run', {}).subscribe({ error() {} });
    await subscribed.fired;
    client.close();
    expect(await outcome.fired).toMatchObject({ aborted: true, succeeded: false });
    await expect.poll(disposals).toEqual([1]);
  });

  it.skipIf(keepsStreaming)(
    'ends the context of a stream whose sender left before it began',
    async () => {
      const { Tracked, disposals } = trackedBean();
      const started = signal();
      const { client, logs } = await bootMicroservice(
        handling(async (bean) => {
          const { socket } = (current().request.context as TcpContext).getSocketRef();
          started.fire(bean.serial);
          await new Promise((resolve) => socket.once('close', resolve));
          return NEVER;
        }, Tracked),
      );
      client.send('run', {}).subscribe({ error() {} });
      await started.fired;
      client.close();
      await expect.poll(disposals).toEqual([1]);
      expect(logs).toEqual([]);
    },
  );
});

describe('a custom transport', () => {
  /** Delivers from one async chain and awaits each event's result, as a Kafka consumer does. */
  class Consumer extends Server {
    listen = (ready: () => void) => ready();
    close() {}
    on() {}
    unwrap = (): any => this;
    async deliver(pattern: string) {
      const result = await this.getHandlerByPattern(pattern)!({}, {});
      return lastValueFrom(this.transformToObservable(result));
    }
  }

  async function bootConsumer(spec: object) {
    const { module, closeThrough, logs } = await compile(spec);
    const strategy = new Consumer();
    const app = module.createNestMicroservice({ strategy });
    closeThrough(app);
    await app.listen();
    return { consumer: strategy, logs };
  }

  it('gets a context for each message of one async chain', async () => {
    const { consumer } = await bootConsumer(handling((bean) => bean.serial));
    const serials = await runInRequestScope(async () => [
      await consumer.deliver('run'),
      await consumer.deliver('run'),
      await consumer.deliver('happened'),
    ]);
    expect(serials).toEqual([1, 2, 3]);
  });

  it.each([
    ['a value', 'done'],
    ['an Observable', of(1, 2)],
  ])('is told when the commit fails after an event handler has returned %s', async (_, result) => {
    const { consumer, logs } = await bootConsumer(handling(() => (failToCommit(), result)));
    expect(await failureOf(() => consumer.deliver('happened'))).toMatchObject({ status: 'error' });
    expect(logs).toEqual([expect.stringContaining('the commit failed')]);
  });

  it('gives up on a reply that nobody subscribes to, after abortGrace', async () => {
    const { Tracked, disposals } = trackedBean();
    const { consumer } = await bootConsumer({
      ...handling((bean) => of(bean.serial), Tracked),
      options: { abortGrace: 20 },
    });
    await consumer.getHandlerByPattern('run')!({}, {});
    await expect.poll(disposals).toEqual([1]);
  });
});

describe('a hybrid application', () => {
  it('serves one method over HTTP and as a message, and never shares the context of a caller', async () => {
    const { Tracked, disposals } = trackedBean();
    const clients = inbox();
    @Controller()
    class Both {
      constructor(@Inject(Tracked) private readonly bean: any) {}
      @Get() @MessagePattern('run') run(@CurrentUser({ optional: true }) user?: string) {
        return { serial: this.bean.serial, user };
      }
      @Get('relay') async relay() {
        current().setUser('ada');
        return [this.bean.serial, await ask(await clients.next(), 'run')];
      }
    }
    const { client, get } = await bootHybrid({ controllers: [Both], providers: [Tracked] });
    clients.put(client);
    expect((await get('/')).body).toEqual({ serial: 1 });
    expect((await get('/relay')).body).toEqual([2, { serial: 3 }]);
    await expect.poll(disposals).toEqual([1, 1, 1]);
  });

  it('keeps HTTP advice and exception handlers away from messages', async () => {
    @ControllerAdvice()
    class Advice {
      afterBodyRead = () => 'advised';
      beforeBodyWrite = () => 'advised';
      @ExceptionHandler(Error) handle() {
        return 'handled';
      }
    }
    @Controller()
    class Handlers {
      @MessagePattern('run') run(@Payload() data: string) {
        if (data === 'bad') throw new RpcException('refused');
        return data;
      }
      @ExceptionHandler(RpcException) handle() {
        return 'handled';
      }
    }
    const { client } = await bootHybrid(
      { controllers: [Handlers], providers: [Advice] },
      { inheritAppConfig: true },
    );
    expect(await ask(client, 'run', 'good')).toBe('good');
    expect(await failureOf(() => ask(client, 'run', 'bad'))).toMatchObject({ message: 'refused' });
  });

  it.each(Object.entries({ RequestBodyExceptionFilter, ProblemDetailsFilter }))(
    'answers messages as Nest would under a global %s',
    async (_name, useClass) => {
      const errors = [
        new RpcException('refused'),
        new RpcException({ code: 5 }),
        new RpcException(Object.assign(new Error('held'), { password: 'secret' })),
        new Error('secret'),
        new ConflictException(),
      ];
      const answersWith = async (filters: object[]) => {
        const spec = handling((_bean, index) => Promise.reject(errors[index]));
        const { client, logs } = await bootHybrid(
          { ...spec, providers: [...spec.providers, ...filters] },
          { inheritAppConfig: true },
        );
        const answers: unknown[] = [];
        for (const index of errors.keys())
          answers.push(await failureOf(() => ask(client, 'run', index)));
        return { answers, logged: logs.length };
      };
      expect(await answersWith([{ provide: APP_FILTER, useClass }])).toEqual(await answersWith([]));
    },
  );

  it('lets a running message keep its beans through the shutdown', async () => {
    const { Tracked, disposals } = trackedBean();
    const handler = gate();
    const seen = signal<number>();
    const { client, close } = await bootHybrid(
      handling(async (bean) => {
        await handler.pass(bean.serial);
        seen.fire(bean.disposals);
      }, Tracked),
    );
    client.emit('happened', {});
    await handler.reached;
    const closed = close();
    await turns();
    handler.open();
    await closed;
    expect([await seen.fired, disposals()]).toEqual([0, [1]]);
  });
});
