import { ApolloDriver } from '@nestjs/apollo';
import { BullModule, getQueueToken, JOB_REF, Processor, WorkerHost } from '@nestjs/bullmq';
import { Controller, Get, Inject, Injectable, Req, Scope, UseGuards } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { AsyncContext, CommandBus, CommandHandler, CqrsModule } from '@nestjs/cqrs';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { CONTEXT, Context, Query, Resolver } from '@nestjs/graphql';
import { RequestScope, WithRequestScope } from 'nestjs-spring-scopes';
import { expect, it, onTestFinished } from 'vitest';
import { bootGraphQL } from '../platforms/support/graphql.js';
import { onBothAdapters } from '../support/app.js';
import { hasRedis, startRedis } from '../support/redis.js';
import { barrier } from '../support/signals.js';
import { after, expectPair, serve, type Side, tenantOf } from './pair.js';

/** The line that a moved entry point gains. */
const Entry = (side: Side, requestOf: (argument: any) => object | undefined): MethodDecorator =>
  side.moved ? WithRequestScope((argument) => ({ request: requestOf(argument) })) : () => {};

onBothAdapters('a moved provider outside a controller', (adapter) => {
  it("reads GraphQL's CONTEXT, with what a guard has added to it", async () => {
    await expectPair(
      async (side) => {
        @side.PerRequest()
        class Viewer {
          @Inject(CONTEXT) context: any;
          describe() {
            const { req, loaders, role } = this.context;
            this.context.note = 'noted';
            return `${tenantOf(req)} ${loaders.owner} ${role}`;
          }
        }
        const guard = { canActivate: (host: any) => !!(host.getArgByIndex(2).role = 'admin') };
        @Resolver()
        class Viewers {
          constructor(private readonly viewer: Viewer) {}
          @Query('viewer') @UseGuards(guard) show(@Context() context: any) {
            return `${this.viewer.describe()} ${context.note}`;
          }
        }
        const context = (given: any) => {
          const req = given.req ?? given;
          return { req, loaders: { owner: tenantOf(req) } };
        };
        const { query } = await bootGraphQL(
          adapter,
          { driver: ApolloDriver, typeDefs: 'type Query { viewer: String }', context },
          { options: side.options, providers: [Viewer, Viewers] },
        );
        return Promise.all(['a', 'b'].map((each) => query('{ viewer }', { 'x-tenant': each })));
      },
      ['a', 'b'].map((each) => ({ data: { viewer: `${each} ${each} admin noted` } })),
    );
  });

  it("gets an event's payload", async () => {
    await expectPair(
      async (side) => {
        @side.PerRequest()
        class Tenant {
          @Inject(REQUEST) payload: any;
        }
        @Injectable()
        class Listener {
          constructor(private readonly tenant: Tenant) {}
          @OnEvent('report')
          @Entry(side, (payload) => payload)
          async report() {
            return this.tenant.payload.tenant;
          }
        }
        @Controller()
        class Reports {
          constructor(private readonly events: EventEmitter2) {}
          @Get() show() {
            return this.events.emitAsync('report', { tenant: 'other' });
          }
        }
        const { ask } = await serve(adapter, side, {
          imports: [EventEmitterModule.forRoot()],
          controllers: [Reports],
          providers: [Tenant, Listener],
        });
        return ask('/', 'caller');
      },
      ['other'],
    );
  });

  class Report {}

  // @nestjs/cqrs has had AsyncContext since its version 11.
  it.skipIf(!AsyncContext)("gets a command's AsyncContext", async () => {
    class TenantContext extends AsyncContext {
      constructor(readonly tenant: string) {
        super();
      }
    }
    await expectPair(
      async (side) => {
        @side.PerRequest()
        class Tenant {
          @Inject(REQUEST) context: any;
        }
        @CommandHandler(Report)
        class Reporter {
          constructor(private readonly tenant: Tenant) {}
          @Entry(side, (command) => AsyncContext.of(command))
          async execute() {
            return this.tenant.context.tenant;
          }
        }
        @Controller()
        class Reports {
          constructor(private readonly bus: CommandBus) {}
          @Get() show(@Req() request: any) {
            const command = new Report();
            const context = new TenantContext(`for ${tenantOf(request)}`);
            context.attachTo(command);
            return this.bus.execute(command, context);
          }
        }
        const { ask } = await serve(adapter, side, {
          imports: [CqrsModule.forRoot()],
          controllers: [Reports],
          providers: [Tenant, Reporter],
        });
        return Promise.all([ask('/', 'a'), ask('/', 'b')]);
      },
      ['for a', 'for b'],
    );
  });

  it.skipIf(!AsyncContext)("stays the caller's under a command that has no context", async () => {
    @RequestScope()
    class Tenant {
      @Inject(REQUEST) request: any;
    }
    @CommandHandler(Report, { scope: Scope.REQUEST })
    class Reporter {
      constructor(private readonly tenant: Tenant) {}
      async execute() {
        return tenantOf(this.tenant.request);
      }
    }
    @Controller()
    class Reports {
      constructor(private readonly bus: CommandBus) {}
      @Get() show() {
        return this.bus.execute(new Report());
      }
    }
    const { ask, logs } = await serve(adapter, after, {
      imports: [CqrsModule.forRoot()],
      controllers: [Reports],
      providers: [Tenant, Reporter],
    });
    expect([await ask('/', 'a'), logs]).toEqual(['a', []]);
  });

  it.skipIf(!hasRedis)("gets BullMQ's JOB_REF", async () => {
    const redis = await startRedis();
    onTestFinished(redis.close);
    await expectPair(
      async (side) => {
        const name = side.moved ? 'after' : 'before';
        const both = barrier(2);
        const done: string[] = [];
        @side.PerRequest()
        class Progress {
          @Inject(JOB_REF) job: any;
        }
        @Injectable()
        class Invoices {
          constructor(readonly progress: Progress) {}
        }
        @Processor(name, { concurrency: 2 })
        class Jobs extends WorkerHost {
          constructor(private readonly invoices: Invoices) {
            super();
          }
          @Entry(side, (job) => job)
          async process(job: any) {
            await both();
            done.push(`${job.name} ${this.invoices.progress.job === job}`);
          }
        }
        const { app, close } = await serve(adapter, side, {
          imports: [
            BullModule.forRoot({ connection: { host: '127.0.0.1', port: redis.port } }),
            BullModule.registerQueue({ name }),
          ],
          providers: [Progress, Invoices, Jobs],
        });
        for (const each of 'ab') await app.get(getQueueToken(name)).add(each, {});
        await expect.poll(() => done).toHaveLength(2);
        await close();
        return done.sort();
      },
      ['a true', 'b true'],
    );
  });
});
