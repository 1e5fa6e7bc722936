// Starts the application in one environment, and takes commands from the process that forked it.
import fastifyCookie from '@fastify/cookie';
import fastifySession from '@fastify/session';
import {
  type INestApplication,
  type ModuleMetadata,
  type NestApplicationOptions,
  ValidationPipe,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Transport } from '@nestjs/microservices';
import { ExpressAdapter, type NestExpressApplication } from '@nestjs/platform-express';
import { FastifyAdapter, type NestFastifyApplication } from '@nestjs/platform-fastify';
import { WsAdapter } from '@nestjs/platform-ws';
import session from 'express-session';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo, Server } from 'node:net';
import { RequestBodyExceptionFilter, RequestContextHolder } from 'nestjs-spring-scopes';
import { AppModule } from './app.module.js';
import { userFrom } from './beans.js';
import { release, until } from './journal.js';
import { Jobs } from './transports.js';

/** How one environment differs from the plain application. */
export interface Environment {
  imports?: ModuleMetadata['imports'];
  options?: NestApplicationOptions;
  /** The Express instance, in place of Nest's own. */
  express?(): unknown;
  fastifyOptions?: object;
  /** Runs before the application's own middleware is added. */
  prepare?(app: INestApplication): unknown;
  /** Serves the initialized application in place of `app.listen()`, and gives its port if it has one. */
  listen?(app: INestApplication): Promise<number | undefined>;
  /** More commands for the checks. */
  commands?: Record<string, (...args: any[]) => unknown>;
}

export const onFastify = process.env.ADAPTER === 'fastify';

/** Above Express's default and below Fastify's, so that both show whose limit holds. */
const BODY_LIMIT = 300_000;
const SESSION = { secret: 'a secret of at least thirty-two characters', cookie: { secure: false } };

const problems: string[] = [];
const report = (message: unknown) => problems.push(String(message));
const logger = { log() {}, warn: report, error: report };

const portOf = (server: Server) => (server.address() as AddressInfo).port;

export async function listenOnLoopback(server: Server) {
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return portOf(server);
}

async function create(environment: Environment) {
  const root = { module: AppModule, imports: environment.imports };
  const adapter = onFastify
    ? new FastifyAdapter({ bodyLimit: BODY_LIMIT, ...environment.fastifyOptions })
    : new ExpressAdapter(environment.express?.());
  const options = { logger, abortOnError: false, ...environment.options };
  const app = await NestFactory.create(root, adapter, options);
  await environment.prepare?.(app);

  if (onFastify) {
    await (app as NestFastifyApplication).register(fastifyCookie as never);
    await (app as NestFastifyApplication).register(fastifySession as never, SESSION);
  } else {
    (app as NestExpressApplication).useBodyParser('json', { limit: BODY_LIMIT });
    app.use(session({ ...SESSION, resave: false, saveUninitialized: true }));
  }
  app.use((request: any, _response: unknown, next: () => void) => {
    request.user = userFrom(request.headers['x-user']);
    next();
  });
  app.useGlobalPipes(new ValidationPipe({ whitelist: true, transform: true }));
  app.useGlobalFilters(new RequestBodyExceptionFilter());
  return app;
}

async function start(environment: Environment) {
  const app = await create(environment);
  const microservice = app.connectMicroservice({
    transport: Transport.TCP,
    options: { host: '127.0.0.1', port: 0 },
  });
  // A gateway needs HTTP/1, so it gets a server of its own where the application may have none.
  const socketServer = environment.listen ? createServer() : app.getHttpServer();
  app.useWebSocketAdapter(new WsAdapter(environment.listen ? socketServer : app));
  await app.init();
  await app.startAllMicroservices();

  if (environment.listen) await listenOnLoopback(socketServer);
  else await app.listen(0, '127.0.0.1');
  const ports = {
    http: environment.listen ? await environment.listen(app) : portOf(app.getHttpServer()),
    socket: portOf(socketServer),
    tcp: portOf(microservice.unwrap<Server>()),
  };
  return { app, ports };
}

export function serve(environment: Environment | Promise<Environment> = {}) {
  const started = Promise.resolve(environment).then(start);
  const commands = async (): Promise<NonNullable<Environment['commands']>> => {
    const { app, ports } = await started;
    return {
      ports: () => ports,
      until,
      release,
      problems: () => problems.splice(0),
      resume: (snapshot) => app.get(Jobs).resume(snapshot),
      names: () => [AppModule.name, ValidationPipe.name, RequestContextHolder.name],
      close: () => app.close(),
      ...(await environment).commands,
    };
  };

  process.on('message', async ({ id, command, args }: any) => {
    try {
      process.send!({ id, result: await (await commands())[command](...args) });
    } catch (error) {
      process.send!({ id, error: String((error as Error).stack) });
    }
  });
  process.on('disconnect', () => process.exit());
  process.on('exit', () => problems.forEach((problem) => console.error(problem)));
  process.send!({ id: 'ready' });
}
