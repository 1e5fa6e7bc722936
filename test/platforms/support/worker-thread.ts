import 'reflect-metadata';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { parentPort } from 'node:worker_threads';
import { createAttributeKey, runInRequestScope, ScopeModule } from 'nestjs-spring-scopes';
import { overlappingUnits } from './overlapping-units.js';

const TENANT = createAttributeKey<string>('tenant', { propagate: true });
const { Tracked, work, report } = overlappingUnits();

@Module({ imports: [ScopeModule.forRoot()], providers: [Tracked] })
class WorkerModule {}

const app = await NestFactory.createApplicationContext(WorkerModule, { logger: false });

async function serve({ snapshot, name }: { snapshot?: unknown; name?: string }) {
  if (name === undefined) return report();
  return runInRequestScope(
    async (context) => {
      await work(app.get(Tracked), name);
      return { id: context.id, tenant: context.getAttribute(TENANT), user: context.user };
    },
    { snapshot },
  );
}

parentPort!.on('message', (task) => void serve(task).then((done) => task.port.postMessage(done)));
