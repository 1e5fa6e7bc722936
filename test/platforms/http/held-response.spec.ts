import serverless from '@codegenie/serverless-express';
import { Controller, Get, Res, StreamableFile, UseInterceptors } from '@nestjs/common';
import compression from 'compression';
import { AsyncResource } from 'node:async_hooks';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { get as httpGet } from 'node:http';
import { Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { bindToScope, ExceptionHandler, RequestContextHolder } from 'nestjs-spring-scopes';
import { map } from 'rxjs';
import { expect, it } from 'vitest';
import { boot, onBothAdapters } from '../../support/app.js';
import { gate, signal, times, turns } from '../../support/signals.js';

const context = () => RequestContextHolder.current();
const hold = (callback: (outcome: any) => unknown = () => turns()) =>
  context().beforeCompletion(callback);
const rawOf = (response: any) => response.raw ?? response;

onBothAdapters('a held response', (adapter) => {
  it('keeps its redirect when an envelope makes Nest answer again', async () => {
    const commits: boolean[] = [];
    @Controller()
    class Away {
      @Get()
      @UseInterceptors({ intercept: (_, next) => next.handle().pipe(map((data) => ({ data }))) })
      away(@Res({ passthrough: true }) response: any) {
        hold();
        hold(({ succeeded, status }) => commits.push(succeeded, status));
        response.status(302).redirect('/next');
      }
    }
    const { get } = await boot(adapter, { controllers: [Away] });
    expect(await get('/')).toMatchObject({ status: 302, headers: { location: '/next' } });
    expect(commits).toEqual([true, 302]);
  });

  it('is withdrawn by a failed commit, though the handler threw after answering', async () => {
    @Controller()
    class Twice {
      @Get() twice(@Res() response: any) {
        hold(() => turns().then(() => Promise.reject(new Error('no commit'))));
        response.send('saved');
        throw new Error('too late');
      }
    }
    const { get } = await boot(adapter, { controllers: [Twice] });
    expect((await get('/')).status).toBe(500);
  });

  it('takes headers from its callbacks, and from nobody else', async () => {
    const waiting = gate();
    const seen: unknown[] = [];
    @Controller()
    class Headers {
      @Get() async show(@Res() response: any) {
        const res = rawOf(response);
        hold(async () => {
          await waiting.pass();
          seen.push(res.headersSent);
          response.header('x-commit', 'done');
        });
        response.send('text');
        await turns();
        seen.push(res.headersSent, res.writableEnded);
        try {
          res.setHeader('x-late', '1');
        } catch (error: any) {
          seen.push(error.code);
        }
        waiting.open();
      }
    }
    const { get } = await boot(adapter, { controllers: [Headers] });
    const { headers } = await get('/');
    expect([headers['x-commit'], headers['x-late']]).toEqual(['done', undefined]);
    expect(seen).toEqual([true, true, 'ERR_HTTP_HEADERS_SENT', false]);
  });

  it("takes a header from a callback's own bound callback", async () => {
    const pool = new AsyncResource('pool');
    @Controller()
    class Bound {
      @Get() show() {
        hold(async () => {
          await turns();
          pool.runInAsyncScope(bindToScope(() => void context().response.header('x-pool', 'set')));
        });
      }
    }
    const { get } = await boot(adapter, { controllers: [Bound] });
    expect((await get('/')).headers['x-pool']).toBe('set');
  });

  it('sends a value as it was returned, and commits none that cannot be serialized', async () => {
    const outcomes: boolean[] = [];
    @Controller()
    class Values {
      @Get('drained') drained() {
        const events = ['a'];
        hold(() => events.splice(0));
        return events;
      }
      @Get('broken') broken() {
        hold(({ succeeded }) => outcomes.push(succeeded));
        return { count: 1n };
      }
    }
    const { get } = await boot(adapter, { controllers: [Values] });
    expect((await get('/drained')).body).toEqual(['a']);
    expect([(await get('/broken')).status, outcomes]).toEqual([500, [false]]);
  });

  it('is cut off, and not left hanging, by an error after its first bytes', async () => {
    let handled = false;
    @Controller()
    class Partial {
      @Get() show(@Res() response: any) {
        hold();
        rawOf(response).write('a start');
        throw new Error('failed');
      }
      @ExceptionHandler(Error) handle() {
        handled = true;
      }
    }
    const { get } = await boot(adapter, { controllers: [Partial] });
    // Nest 11 ends such a response, and Nest 12 destroys it.
    const outcome = await get('/').then(
      ({ text }) => text,
      ({ code }) => code,
    );
    expect(['a start', 'ECONNRESET']).toContain(outcome);
    expect(handled).toBe(false);
  });
});

it('answers 500 for a held stream that fails before its first chunk, on Fastify', async () => {
  @Controller()
  class Missing {
    @Get() show(@Res() reply: any) {
      const file = createReadStream('no-such-file');
      hold(() => new Promise<void>((resolve) => file.on('close', resolve)));
      reply.send(file);
    }
  }
  const { get } = await boot('fastify', { controllers: [Missing] });
  expect((await get('/')).status).toBe(500);
});

it("delivers what compression's flush() sent while the response was held", async () => {
  const received = signal();
  @Controller()
  class Events {
    @Get() async show(@Res() res: any) {
      hold();
      res.type('text/event-stream').write('data: one\n\n');
      res.flush();
      await received.fired;
      res.end();
    }
  }
  const { url } = await boot('express', {
    controllers: [Events],
    setup: (app) => app.use(compression()),
  });
  const outgoing = httpGet(url, { headers: { 'accept-encoding': 'gzip' }, agent: false });
  const [incoming] = await once(outgoing, 'response');
  const [chunk] = await once(incoming.pipe(createGunzip()), 'data');
  received.fire();
  await once(incoming, 'end');
  expect(String(chunk)).toBe('data: one\n\n');
});

it('sends a large held file through a serverless adapter', async () => {
  @Controller()
  class Files {
    @Get() show() {
      hold();
      return new StreamableFile(Readable.from(times(50, () => Buffer.alloc(10_000, 'x'))));
    }
  }
  const { app } = await boot('express', { controllers: [Files] });
  const handler: any = (serverless as any)({ app: app.getHttpAdapter().getInstance() });
  const event = { httpMethod: 'GET', path: '/', headers: {}, requestContext: { stage: 'test' } };
  const { statusCode, body } = await handler(event, {});
  expect([statusCode, body.length]).toEqual([200, 500_000]);
});
