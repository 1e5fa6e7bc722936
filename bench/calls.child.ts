import 'reflect-metadata';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { getHeapStatistics } from 'node:v8';
import { ClsModule, ClsService, InjectableProxy } from 'nestjs-cls';
import { RequestScope, runInRequestScope, ScopeModule } from 'nestjs-spring-scopes';
import { answer } from './child.js';
import { median } from './report.js';

interface Counter {
  add(amount: number): number;
}

function counterClass(): new () => Counter {
  return class {
    total = 0;

    add(amount: number): number {
      return (this.total = (this.total + amount) & 0xffff);
    }
  };
}

/** Few enough that even a call that allocates seldom meets a collection, which would hide that. */
const CALLS = 2000;

function loop(counter: Counter, calls: number): void {
  for (let call = 0; call < calls; call++) counter.add(call);
}

/** Medians of many batches. Reading the heap's size allocates too, so an empty batch is subtracted. */
function measure(counter: Counter): { nanoseconds: number; bytes: number } {
  const allocatedBy = (calls: number): number => {
    const before = getHeapStatistics().used_heap_size;
    loop(counter, calls);
    return getHeapStatistics().used_heap_size - before;
  };
  const timeOf = (calls: number): number => {
    const start = process.hrtime.bigint();
    loop(counter, calls);
    return Number(process.hrtime.bigint() - start) / calls;
  };
  const repeated = (sample: () => number): number => median(Array.from({ length: 101 }, sample));
  const nanoseconds = repeated(() => timeOf(100_000));
  return {
    nanoseconds,
    bytes: (repeated(() => allocatedBy(CALLS)) - repeated(() => allocatedBy(0))) / CALLS,
  };
}

async function contextOf(
  metadata: Parameters<typeof Module>[0],
): ReturnType<typeof NestFactory.createApplicationContext> {
  @Module(metadata)
  class Root {}
  return NestFactory.createApplicationContext(Root, { logger: false });
}

answer({
  direct: () => measure(new (counterClass())()),
  async ours() {
    const type = counterClass();
    RequestScope()(type);
    const app = await contextOf({ imports: [ScopeModule.forRoot()], providers: [type] });
    return runInRequestScope(() => measure(app.get(type)));
  },
  async 'nestjs-cls proxy'() {
    const type = counterClass();
    InjectableProxy()(type);
    const app = await contextOf({ imports: [ClsModule.forRoot(), ClsModule.forFeature(type)] });
    const cls = app.get(ClsService);
    return cls.run(async () => {
      await cls.proxy.resolve();
      return measure(app.get(type));
    });
  },
});
