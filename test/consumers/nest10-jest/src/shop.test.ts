import { Test } from '@nestjs/testing';
import { RedisSessionBeanStore } from 'nestjs-spring-scopes/redis';
import { AppModule } from './app.module';
import { checkMainJob } from './main-job';

it('does the main job under Jest', async () => {
  const module = await Test.createTestingModule({ imports: [AppModule] }).compile();
  await checkMainJob(module.createNestApplication());
});

it('finds the Redis entry point with node10 resolution, and with no client installed', () => {
  expect(() => new RedisSessionBeanStore({} as never)).toThrow('an ioredis or redis client');
});
