import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module';
import { checkMainJob } from './main-job';

void NestFactory.create(AppModule, { logger: ['error'] })
  .then(checkMainJob)
  .then(() => console.log('The built application does the main job.'));
