import { NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { AppModule } from './app.module.js';
import { checkMainJob } from './main-job.js';

const app = await NestFactory.create(AppModule, new FastifyAdapter(), { logger: ['error'] });
await checkMainJob(app);
console.log('The built application does the main job.');
