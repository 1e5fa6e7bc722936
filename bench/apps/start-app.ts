import 'reflect-metadata';
import { type INestApplication, Module, type ModuleMetadata } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { RequestLike } from 'nestjs-spring-scopes';

export const ADAPTERS = ['express', 'fastify'] as const;

export type Adapter = (typeof ADAPTERS)[number];

export interface App extends ModuleMetadata {
  /** Runs ahead of everything, as the adapter's cheapest kind of hook. */
  onRequest?: (request: RequestLike, next: () => void) => void;
}

export async function createApp(
  adapter: Adapter,
  { onRequest, ...metadata }: App,
): Promise<INestApplication<Server>> {
  @Module(metadata)
  class Root {}

  const http =
    adapter === 'express'
      ? new (await import('@nestjs/platform-express')).ExpressAdapter()
      : new (await import('@nestjs/platform-fastify')).FastifyAdapter();
  const app = await NestFactory.create<INestApplication<Server>>(Root, http, {
    logger: ['fatal'],
    forceCloseConnections: true,
    abortOnError: false,
  });
  if (onRequest) {
    const hook = (request: RequestLike, _response: unknown, next: () => void): void =>
      onRequest(request, next);
    const instance = app.getHttpAdapter().getInstance();
    if (adapter === 'express') instance.use(hook);
    else instance.addHook('onRequest', hook);
  }
  return app;
}

/** Serves on a free loopback port, and gives that port. */
export async function listen(app: INestApplication<Server>): Promise<number> {
  await app.listen(0, '127.0.0.1');
  return (app.getHttpServer().address() as AddressInfo).port;
}
