import type { OnApplicationShutdown } from '@nestjs/common';
import { Redis } from 'ioredis';
import { RedisSessionBeanStore } from 'nestjs-spring-scopes/redis';

/** The Redis store, together with the client that it needs closed at shutdown. */
export class RedisCarts extends RedisSessionBeanStore implements OnApplicationShutdown {
  private readonly client: Redis;

  constructor(url: string) {
    const client = new Redis(url);
    super(client, { prefix: 'sample-shop:' });
    this.client = client;
  }

  onApplicationShutdown() {
    this.client.disconnect();
  }
}
