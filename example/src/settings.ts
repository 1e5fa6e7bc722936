import type { LoggerService } from '@nestjs/common';
import { randomUUID } from 'node:crypto';

export interface Settings {
  adapter: 'express' | 'fastify';
  port: number;
  jwtSecret: string;
  /** Milliseconds without a request until a tenant's database is closed. */
  idleTimeout: number;
  /** With one, carts are kept in Redis. */
  redisUrl?: string;
  logger?: LoggerService;
}

export function settingsFromEnvironment(env = process.env): Settings {
  const adapter = env.ADAPTER || 'express';
  if (adapter !== 'express' && adapter !== 'fastify') {
    throw new Error(`ADAPTER is "${adapter}". Set it to "express" or "fastify".`);
  }
  return {
    adapter,
    port: Number(env.PORT || 3000),
    jwtSecret: env.JWT_SECRET || randomUUID(),
    idleTimeout: 60_000,
    redisUrl: env.REDIS_URL,
  };
}
