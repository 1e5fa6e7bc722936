import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import { it } from 'vitest';
import { AppModule } from './app.module.js';
import { checkMainJob } from './main-job.js';

it('does the main job under Vitest', { timeout: 30_000 }, async () => {
  const module = await Test.createTestingModule({ imports: [AppModule] }).compile();
  await checkMainJob(module.createNestApplication(new FastifyAdapter()));
});
