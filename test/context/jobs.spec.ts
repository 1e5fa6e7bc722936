import { BullModule, getQueueToken, Processor, WorkerHost } from '@nestjs/bullmq';
import { Controller, Get, Inject, Injectable, Module, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { Cron, Interval, ScheduleModule, SchedulerRegistry, Timeout } from '@nestjs/schedule';
import type { Job, Queue } from 'bullmq';
import {
  Background,
  createAttributeKey,
  RequestContextHolder,
  runInRequestScope,
  ScopeModule,
  ScopeNotActiveError,
  snapshotContext,
  WithRequestScope,
} from 'nestjs-spring-scopes';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { boot, compile } from '../support/app.js';
import { hasRedis, startRedis } from '../support/redis.js';
import { failureOf, gate, signal, turns } from '../support/signals.js';
import { trackedBean } from '../support/tracked-bean.js';
import { isolationTest } from '../platforms/support/isolation.js';

const current = () => RequestContextHolder.current();
const YEARLY = '0 0 1 1 *';

describe('start-up code', () => {
  function seeding() {
    const { Tracked, disposals } = trackedBean();
    @Injectable()
    class Seeder {
      serials: number[] = [];
      constructor(@Inject(Tracked) private readonly bean: any) {}
      async onModuleInit() {
        await runInRequestScope(() => this.serials.push(this.bean.serial));
        await this.seed();
      }
      @WithRequestScope() async seed() {
        this.serials.push(this.bean.serial);
      }
    }
    return { Seeder, providers: [Tracked, Seeder], disposals };
  }

  it('opens scopes in onModuleInit', async () => {
    const { Seeder, providers, disposals } = seeding();
    const { app } = await boot('express', { providers });
    expect(app.get(Seeder).serials).toEqual([1, 2]);
    expect(disposals()).toEqual([1, 1]);
  });

  it('opens scopes in a standalone application', async () => {
    const { Seeder, providers, disposals } = seeding();
    @Module({ imports: [ScopeModule.forRoot()], providers })
    class Standalone {}
    const app = await NestFactory.createApplicationContext(Standalone, { logger: false });
    onTestFinished(() => app.close());
    await app.get(Seeder).seed();
    expect(app.get(Seeder).serials).toEqual([1, 2, 3]);
    expect(disposals()).toEqual([1, 1, 1]);
  });

  it('isolates 200 overlapping scopes after compile() alone', async () => {
    const { Tracked, names, work, verify } = isolationTest();
    const { module } = await compile({ providers: [Tracked] });
    for (const name of names) void runInRequestScope(() => work(module.get(Tracked), name));
    await verify();
  });
});

describe('@nestjs/schedule', () => {
  it('gives each run a new context, in either order of decorators', async () => {
    const { Tracked, built, disposals } = trackedBean();
    @Injectable()
    class Tasks {
      constructor(@Inject(Tracked) private readonly bean: any) {}
      @Cron('* * * * * *') @WithRequestScope() cronFirst() {
        this.bean.notes.push('cron first');
      }
      @WithRequestScope() @Cron('* * * * * *') cronLast() {
        this.bean.notes.push('cron last');
      }
      @Interval(100) @WithRequestScope() interval() {
        this.bean.notes.push('interval');
      }
      @WithRequestScope() @Timeout(1) timeout() {
        this.bean.notes.push('timeout');
      }
    }
    const { close, logs } = await boot('express', {
      imports: [ScheduleModule.forRoot()],
      providers: [Tracked, Tasks],
    });
    await expect
      .poll(() => new Set(built.map(({ notes }) => notes.join())))
      .toEqual(new Set(['cron first', 'cron last', 'interval', 'timeout']));
    await close();
    await expect.poll(() => new Set(disposals())).toEqual(new Set([1]));
    expect(logs).toEqual([]);
  });

  it('isolates 200 overlapping runs of one job', async () => {
    const { Tracked, names, work, verify } = isolationTest();
    const waiting = [...names];
    @Injectable()
    class Tasks {
      constructor(@Inject(Tracked) private readonly bean: any) {}
      @Cron(YEARLY, { name: 'report', disabled: true }) @WithRequestScope() run() {
        return work(this.bean, waiting.pop()!);
      }
    }
    const { app } = await boot('express', {
      imports: [ScheduleModule.forRoot()],
      providers: [Tracked, Tasks],
    });
    const job = app.get(SchedulerRegistry).getCronJob('report');
    names.forEach(() => job.fireOnTick());
    await verify();
  });
});

describe('@nestjs/event-emitter', () => {
  it("gives decorated listeners a new context, and a plain one the request's", async () => {
    const { Tracked, built, disposals } = trackedBean();
    @Injectable()
    class Listeners {
      constructor(@Inject(Tracked) private readonly bean: any) {}
      @OnEvent('placed') plain() {
        this.bean.notes.push('plain');
      }
      @OnEvent('placed') @WithRequestScope() eventFirst() {
        this.bean.notes.push('event first');
      }
      @WithRequestScope() @OnEvent('placed') eventLast() {
        this.bean.notes.push('event last');
      }
    }
    @Controller()
    class Orders {
      constructor(
        @Inject(Tracked) private readonly bean: any,
        @Inject(EventEmitter2) private readonly events: EventEmitter2,
      ) {}
      @Get() async place() {
        this.bean.notes.push('request');
        await this.events.emitAsync('placed');
      }
    }
    const { get } = await boot('fastify', {
      imports: [EventEmitterModule.forRoot()],
      controllers: [Orders],
      providers: [Tracked, Listeners],
    });
    await get('/');
    expect(built.map(({ notes }) => notes)).toEqual([
      ['request', 'plain'],
      ['event first'],
      ['event last'],
    ]);
    await expect.poll(disposals).toEqual([1, 1, 1]);
  });

  it("keeps the request's context open for a listener with @Background()", async () => {
    const { Tracked, built, disposals } = trackedBean();
    const listener = gate();
    @Injectable()
    class Listener {
      constructor(@Inject(Tracked) private readonly bean: any) {}
      @OnEvent('placed') @Background() async run() {
        await listener.pass();
        this.bean.notes.push('late');
      }
    }
    @Controller()
    class Orders {
      constructor(@Inject(EventEmitter2) private readonly events: EventEmitter2) {}
      @Get() place() {
        return this.events.emit('placed');
      }
    }
    const { get } = await boot('express', {
      imports: [EventEmitterModule.forRoot()],
      controllers: [Orders],
      providers: [Tracked, Listener],
    });
    await get('/');
    await turns();
    listener.open();
    await expect.poll(disposals).toEqual([1]);
    expect(built[0]!.notes).toEqual(['late']);
  });

  it('isolates 200 overlapping events', async () => {
    const { Tracked, names, work, verify } = isolationTest();
    @Injectable()
    class Listener {
      constructor(@Inject(Tracked) private readonly bean: any) {}
      @OnEvent('placed') @WithRequestScope() run(name: string) {
        return work(this.bean, name);
      }
    }
    const { app } = await boot('express', {
      imports: [EventEmitterModule.forRoot()],
      providers: [Tracked, Listener],
    });
    for (const name of names) app.get(EventEmitter2).emit('placed', name);
    await verify();
  });

  it('gives a plain listener no context outside a request', async () => {
    const { Tracked } = trackedBean();
    @Injectable()
    class Listener {
      constructor(@Inject(Tracked) private readonly bean: any) {}
      @OnEvent('placed', { suppressErrors: false }) run() {
        return this.bean.serial;
      }
    }
    const { app } = await boot('express', {
      imports: [EventEmitterModule.forRoot()],
      providers: [Tracked, Listener],
    });
    const error = await failureOf(() => app.get(EventEmitter2).emitAsync('placed'));
    expect(error).toBeInstanceOf(ScopeNotActiveError);
  });
});

describe.skipIf(!hasRedis)('@nestjs/bullmq', () => {
  const TENANT = createAttributeKey<string>('tenant', { propagate: true });
  let redis: Awaited<ReturnType<typeof startRedis>>;
  let queues = 0;
  beforeAll(async () => void (redis = await startRedis()));
  afterAll(() => redis.close());

  async function bootQueue(Tracked: any, handle: (bean: any, job: Job) => unknown) {
    const name = `queue-${++queues}`;
    @Processor(name, { concurrency: 200 })
    class Jobs extends WorkerHost {
      @Inject(Tracked) private readonly bean: any;
      @WithRequestScope((job: Job) => ({ snapshot: job.data.context }))
      async process(job: Job) {
        return handle(this.bean, job);
      }
    }
    @Controller()
    class Producer {
      constructor(@Inject(getQueueToken(name)) private readonly queue: Queue) {}
      @Post() async add() {
        current().setAttribute(TENANT, 'acme');
        current().setUser('ada');
        await this.queue.add('invoice', { context: snapshotContext() }, { attempts: 3 });
        return { id: current().id };
      }
    }
    const booted = await boot('express', {
      imports: [
        BullModule.forRoot({ connection: { host: '127.0.0.1', port: redis.port } }),
        BullModule.registerQueue({ name }),
      ],
      controllers: [Producer],
      providers: [Tracked, Jobs],
    });
    const queue: Queue = booted.app.get(getQueueToken(name));
    await booted.app.get(Jobs).worker.waitUntilReady();
    return { ...booted, queue };
  }

  it('isolates 200 overlapping jobs', async () => {
    const { Tracked, names, work, verify } = isolationTest();
    const { queue } = await bootQueue(Tracked, (bean, job) => work(bean, job.name));
    await queue.addBulk(names.map((name) => ({ name, data: {} })));
    await verify();
  });

  it("gives each attempt a new context with the request's id and tenant, and retries a failed commit", async () => {
    const { Tracked, disposals } = trackedBean();
    const attempts: unknown[] = [];
    const { post, queue } = await bootQueue(Tracked, ({ serial }) => {
      const { id, user } = current();
      attempts.push({ serial, id, user, tenant: current().getAttribute(TENANT) });
      if (serial === 1) throw new Error('the job failed');
      if (serial === 2) current().beforeCompletion(() => Promise.reject(new Error('no commit')));
    });
    const { id } = (await post('/')).body;
    await expect.poll(() => queue.getCompletedCount()).toBe(1);
    expect(attempts).toEqual([1, 2, 3].map((serial) => ({ serial, id, tenant: 'acme' })));
    expect(disposals()).toEqual([1, 1, 1]);
  });

  it('fails a job whose snapshot is newer, and says why', async () => {
    const { queue } = await bootQueue(trackedBean().Tracked, () => 'done');
    await queue.add('invoice', { context: { version: 2 } });
    await expect.poll(() => queue.getFailedCount()).toBe(1);
    expect((await queue.getFailed())[0]!.failedReason).toMatch(/snapshot has format 2/);
  });

  it('lets a running job keep its beans through the shutdown', async () => {
    const { Tracked, disposals } = trackedBean();
    const [started, closing, result] = [signal(), signal(), signal<number>()];
    const { queue, close } = await bootQueue(Tracked, async (bean) => {
      started.fire(bean.serial);
      await closing.fired;
      result.fire(bean.disposals);
    });
    await queue.add('invoice', {});
    await started.fired;
    const closed = close();
    setImmediate(closing.fire);
    await closed;
    expect([await result.fired, disposals()]).toEqual([0, [1]]);
  });
});
