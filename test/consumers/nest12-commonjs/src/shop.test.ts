import { NestFactory } from '@nestjs/core';
import { test } from 'node:test';
import { AppModule } from './app.module';
import { checkMainJob } from './main-job';

void test('does the main job as CommonJS', async () => {
  await checkMainJob(await NestFactory.create(AppModule, { logger: ['error'] }));
});
