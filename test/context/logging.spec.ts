import { ConsoleLogger, Controller, Get, Logger, type LoggerService, Param } from '@nestjs/common';
import { MessagePattern } from '@nestjs/microservices';
import { RequestContextHolder, runInBackground } from 'nestjs-spring-scopes';
import { pino } from 'pino';
import { pinoHttp } from 'pino-http';
import { lastValueFrom } from 'rxjs';
import { expect, it, onTestFinished, vi } from 'vitest';
import { boot, onBothAdapters } from '../support/app.js';
import { barrier, signal, turns } from '../support/signals.js';
import { nest } from '../support/versions.js';
import { bootMicroservice } from '../platforms/support/microservices.js';

// The recipes of docs/logging.md.

const requestId = () => RequestContextHolder.currentOrUndefined()?.id;

class RequestLogger extends ConsoleLogger {
  protected override formatContext(context: string): string {
    const id = requestId();
    return super.formatContext(context) + (id === undefined ? '' : `[${id}] `);
  }

  protected override getJsonLogObject(...args: Parameters<ConsoleLogger['getJsonLogObject']>) {
    return { ...super.getJsonLogObject(...args), requestId: requestId() };
  }
}

function logCompletion(_request: unknown, _response: unknown, next: () => void): void {
  const context = RequestContextHolder.current();
  const { method } = context.request;
  context.onComplete(({ status, aborted }) =>
    new Logger('HTTP').log(`${method} ${aborted ? 'aborted' : status}`),
  );
  next();
}

function pinoInto(lines: any[]) {
  const logger = pino(
    { mixin: () => ({ requestId: requestId() }) },
    { write: (line: string) => lines.push(JSON.parse(line)) },
  );
  const forward =
    (level: 'info' | 'warn' | 'error' | 'debug') =>
    (message: unknown, ...details: unknown[]) =>
      message instanceof Error
        ? logger[level]({ err: message, details })
        : logger[level]({ details }, String(message));
  const forNest: LoggerService = {
    log: forward('info'),
    warn: forward('warn'),
    error: forward('error'),
    debug: forward('debug'),
  };
  return { forNest, middleware: pinoHttp({ logger }) };
}

function captureOutput() {
  const lines: string[] = [];
  for (const stream of [process.stdout, process.stderr]) {
    const spy = vi
      .spyOn(stream, 'write')
      .mockImplementation((line) => lines.push(String(line)) > 0);
    onTestFinished(() => spy.mockRestore());
  }
  return lines;
}

const NAMES = ['a', 'b'];

onBothAdapters('the request id in logs', (adapter) => {
  /** Two overlapping requests log in the handler, in background work, after their end and through an error. */
  async function logWith(logger: LoggerService, middleware: unknown) {
    const together = barrier(NAMES.length);
    const left = signal();
    @Controller()
    class Orders {
      private readonly logger = new Logger('Orders');
      @Get('slow') async slow() {
        left.fire();
        const { signal: leaving } = RequestContextHolder.current();
        await new Promise((resolve) => leaving.addEventListener('abort', resolve));
      }
      @Get(':name') async place(@Param('name') name: string) {
        await together();
        this.logger.log(`handler ${name}`);
        void runInBackground(async () => {
          await turns();
          this.logger.log(`background ${name}`);
        });
        RequestContextHolder.current().onComplete(() => {
          void turns().then(() => this.logger.log(`late ${name}`));
        });
        throw new Error(`failure ${name}`);
      }
    }
    const { get, start } = await boot(adapter, {
      options: { requestId: { header: 'x-request-id', trustIncoming: true } },
      controllers: [Orders],
      setup(app) {
        app.useLogger(logger);
        app.use(middleware);
      },
    });
    await Promise.all(NAMES.map((name) => get(`/${name}`, { 'x-request-id': `id-${name}` })));
    const { leave } = start('/slow', { 'x-request-id': 'id-left' });
    await left.fired;
    leave();
  }

  const expected = (completion: string, abort: string) => [
    ...NAMES.flatMap((name) =>
      [...['handler', 'background', 'late', 'failure'].map((w) => `${w} ${name}`), completion].map(
        (text) => `id-${name}: ${text}`,
      ),
    ),
    `id-left: ${abort}`,
  ];

  /** What the lines that have an id say, as `id: text`. */
  const summary = (lines: string[]) =>
    lines
      .flatMap((line) => {
        const id = /(?:\[|"requestId":")(id-\w+)/.exec(line)?.[1];
        const text = /(handler|background|late|failure) [ab]\b|GET \w+|request (errored|aborted)/;
        return id ? [`${id}: ${text.exec(line)?.[0]}`] : [];
      })
      .toSorted();

  it.each([
    ['text', false],
    ['JSON', true],
  ])("is on every line of Nest's logger, as %s", async (_name, json) => {
    const lines = captureOutput();
    await logWith(new RequestLogger({ json, colors: false }), logCompletion);
    await expect.poll(() => summary(lines)).toEqual(expected('GET 500', 'GET aborted').toSorted());
    expect(lines.find((line) => line.includes('successfully started'))).not.toMatch(
      /requestId|id-/,
    );
  });

  it("is on every line of pino, pino-http's completion line included", async () => {
    const lines: any[] = [];
    const { forNest, middleware } = pinoInto(lines);
    await logWith(forNest, middleware);
    await expect
      .poll(() => summary(lines.map((line) => JSON.stringify([line.msg, line]))))
      .toEqual(expected('request errored', 'request aborted').toSorted());
  });
});

it("puts a message's id on the line that Nest logs for its error", async () => {
  const lines: any[] = [];
  @Controller()
  class Handlers {
    @MessagePattern('run') run() {
      throw new Error(requestId());
    }
  }
  const { client } = await bootMicroservice({
    controllers: [Handlers],
    setup: (app) => app.useLogger(pinoInto(lines).forNest),
  });
  await expect(lastValueFrom(client.send('run', {}))).rejects.toBeDefined();
  // Nest 10 logs the error's message, where later versions log the error.
  const line = lines.find(({ err, level }) => (nest < 11 ? level === 50 : err));
  expect(line.requestId).toBe(nest < 11 ? line.msg : line.err.message);
});

it("puts the id on the completion line of Fastify's own pino", async () => {
  const lines: any[] = [];
  const stream = { write: (line: string) => lines.push(JSON.parse(line)) };
  const { get } = await boot('fastify', {
    options: { requestId: { header: 'x-request-id' } },
    adapterOptions: { logger: { mixin: () => ({ requestId: requestId() }), stream } },
  });
  const { headers } = await get('/');
  await expect
    .poll(() => lines.filter(({ reqId }) => reqId).map((line) => [line.msg, line.requestId]))
    .toEqual([
      ['incoming request', undefined],
      ['request completed', headers['x-request-id']],
    ]);
});
