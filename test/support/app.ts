import 'reflect-metadata';
import { Logger } from '@nestjs/common';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import { ScopeModule, type ScopeModuleOptions } from 'nestjs-spring-scopes';
import { describe, onTestFinished } from 'vitest';
import { clientFor } from './client.js';
import { isTimingWarning, nest } from './versions.js';

export type Adapter = 'express' | 'fastify';

/** Runs the tests inside once for each HTTP adapter. */
export const onBothAdapters = (name: string, body: (adapter: Adapter) => void) =>
  describe.each<Adapter>(['express', 'fastify'])(`${name} (%s)`, body);

export interface AppSpec {
  /** `null` leaves ScopeModule out. */
  options?: ScopeModuleOptions | null;
  imports?: any[];
  controllers?: any[];
  providers?: any[];
  /** Overrides on the testing module's builder. */
  override?: (builder: any) => unknown;
  /** What a `main.ts` does between creating the app and listening. */
  setup?: (app: any) => unknown;
  appOptions?: object;
  adapterOptions?: object;
}

const isExceptionsHandler = (from: unknown) => String(from).endsWith('ExceptionsHandler');

/** Collects what Nest's logger is told, as `level: message`. */
export function captureLogs() {
  const lines: string[] = [];
  const record = (level: string) => (message: unknown, stack?: unknown, from?: unknown) => {
    if (isTimingWarning(String(message))) return;
    // For an error, Nest 10 logs the message and the stack, where later versions log the error.
    const name = nest < 11 && isExceptionsHandler(from) && /^\w+(?=: )/.exec(String(stack));
    lines.push(`${level}: ${name ? `${name[0]}: ` : ''}${String(message)}`);
  };
  const logger = { log() {}, warn: record('warn'), error: record('error') };
  Logger.overrideLogger(logger);
  return { lines, logger };
}

/** Compiles a module without creating an application. It is closed when the test ends. */
export async function compile(spec: AppSpec) {
  const { options = {}, imports = [], controllers, providers } = spec;
  const { lines, logger } = captureLogs();
  const builder = Test.createTestingModule({
    imports: [...(options ? [ScopeModule.forRoot(options)] : []), ...imports],
    controllers,
    providers,
  }).setLogger(logger);
  spec.override?.(builder);
  const module = await builder.compile();
  let closing: Promise<void> | undefined;
  let target: { close(): Promise<void> } = module;
  const close = () => (closing ??= target.close());
  onTestFinished(close);
  return { module, logs: lines, close, closeThrough: (app: any) => void (target = app) };
}

/** In a testing module of Nest 10, Fastify has no `use()` before `init()`. Later versions queue the calls. */
async function queueingMiddleware(http: any, setup: () => unknown) {
  const queued: unknown[][] = [];
  http.use = (...args: unknown[]) => queued.push(args);
  await setup();
  delete http.use;
  if (queued.length > 0) await http.init();
  for (const args of queued) http.use(...args);
}

/** Boots a real application on a free loopback port. It is closed when the test ends. */
export async function boot(adapter: Adapter, spec: AppSpec) {
  const { module, logs, close, closeThrough } = await compile(spec);
  const http =
    adapter === 'express'
      ? new ExpressAdapter()
      : new FastifyAdapter({ forceCloseConnections: true, ...spec.adapterOptions });
  const app: any = module.createNestApplication(http, {
    forceCloseConnections: true,
    ...spec.appOptions,
  });
  closeThrough(app);
  const setup = () => spec.setup?.(app);
  await (nest < 11 && adapter === 'fastify' ? queueingMiddleware(http, setup) : setup());
  await app.listen(0, '127.0.0.1');
  const port: number = app.getHttpServer().address().port;
  return { app, logs, close, port, url: `http://127.0.0.1:${port}`, ...clientFor(port) };
}
