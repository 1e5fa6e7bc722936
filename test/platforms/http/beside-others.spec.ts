import { Controller, Get, HttpCode, Inject, Module, Req } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import express from 'express';
import { once } from 'node:events';
import { connect } from 'node:http2';
import {
  ControllerAdvice,
  CurrentUser,
  ExceptionHandler,
  RequestContextHolder,
  ScopeModule,
} from 'nestjs-spring-scopes';
import { expect, it, onTestFinished } from 'vitest';
import { boot, captureLogs, onBothAdapters } from '../../support/app.js';
import { clientFor } from '../../support/client.js';
import { gate, turns } from '../../support/signals.js';
import { trackedBean } from '../../support/tracked-bean.js';

@Controller()
class Ids {
  @Get() show() {
    return RequestContextHolder.current().id;
  }
}

onBothAdapters('beside other code', (adapter) => {
  it.each([
    ['throws', () => JSON.parse('{')],
    ['rejects', () => Promise.reject(new Error('no'))],
    ['resolves to false', async () => false],
  ])('logs a trustIncoming that %s, and makes a new id', async (_name, trustIncoming) => {
    const { get, logs } = await boot(adapter, {
      options: { requestId: { header: 'x-id', trustIncoming } },
      controllers: [Ids],
    });
    expect((await get('/', { 'x-id': 'mine' })).text).toMatch(/^[\da-f-]{36}$/);
    expect(logs).toEqual([expect.stringContaining('requestId.trustIncoming failed')]);
  });

  it("keeps a host's advice from the requests for another host", async () => {
    @Controller({ host: 'admin.test' })
    class Admin extends Ids {}
    @ControllerAdvice({ controllers: [Admin] })
    class AdminErrors {
      @ExceptionHandler(Error) @HttpCode(418) handle() {}
    }
    const spec = { controllers: [Admin] };
    const { get } = await boot(adapter, { ...spec, providers: [AdminErrors] });
    const without = await boot(adapter, { ...spec, options: null });
    const { status, body } = await without.get('/');
    expect(await get('/')).toMatchObject({ status, body });
    expect((await get('/', { host: 'admin.test' })).status).toBe(200);
  });

  // A testing module sets up Fastify's middleware later than NestFactory does.
  it('runs middleware in the context under NestFactory', async () => {
    const seen: unknown[] = [];
    const note = (_req: unknown, _res: unknown, next: any) => {
      seen.push(RequestContextHolder.currentOrUndefined()?.id);
      next();
    };
    @Module({ imports: [ScopeModule.forRoot()], controllers: [Ids] })
    class Root {
      configure(consumer: any) {
        consumer.apply(note).forRoutes(Ids);
      }
    }
    const http = adapter === 'express' ? new ExpressAdapter() : new FastifyAdapter();
    const app = await NestFactory.create(Root, http, { logger: false });
    onTestFinished(() => app.close());
    await app.use(note).listen(0, '127.0.0.1');
    const { text } = await clientFor(app.getHttpServer().address().port).get('/', {
      connection: 'close',
    });
    expect(seen).toEqual([text, text]);
  });

  it('adds no warning to the preview mode', async () => {
    const warningsWith = async (imports: any[]) => {
      @Module({ imports })
      class Root {}
      const { lines, logger } = captureLogs();
      const http = adapter === 'express' ? new ExpressAdapter() : new FastifyAdapter();
      const app = await NestFactory.create(Root, http, { preview: true, logger });
      await app.init();
      await app.close();
      return lines;
    };
    expect(await warningsWith([ScopeModule.forRoot()])).toEqual(await warningsWith([]));
  });
});

it.each(['one after the other', 'side by side'])(
  'keeps two applications apart that boot on one Express instance %s',
  async (order) => {
    const shared = express();
    const create = (name: string) => {
      const { Tracked } = trackedBean();
      @Controller()
      class Me {
        constructor(@Inject(Tracked) private readonly bean: any) {}
        @Get('me') me(@CurrentUser() user: string, @Req() request: any) {
          const { id } = RequestContextHolder.current();
          return { user, notes: this.bean.notes, sameId: id === request.res.getHeader('x-id') };
        }
      }
      const options = { currentUser: 'users', requestId: { header: 'x-id' } };
      @Module({
        imports: [ScopeModule.forRoot(options)],
        controllers: [Me],
        providers: [Tracked, { provide: 'users', useValue: { resolveUser: () => name } }],
      })
      class Root {
        constructor(@Inject(Tracked) private readonly bean: any) {}
        configure(consumer: any) {
          const note = async (_req: unknown, _res: unknown, next: any) => {
            this.bean.notes.push(await RequestContextHolder.current().resolveUser());
            next();
          };
          consumer.apply(note).forRoutes(Me);
        }
      }
      return NestFactory.create(Root, new ExpressAdapter(shared), { logger: false });
    };
    const apps = [];
    for (const name of ['first', 'second']) {
      const app = (await create(name)).setGlobalPrefix(name);
      onTestFinished(() => app.close());
      apps.push(order === 'side by side' ? app : await app.init());
    }
    for (const app of apps) await app.init();
    const server = shared.listen(0, '127.0.0.1');
    onTestFinished(() => server.close().closeAllConnections());
    await once(server, 'listening');
    const { get } = clientFor((server.address() as any).port);

    expect((await get('/first/me')).body).toEqual({
      user: 'first',
      notes: ['first'],
      sameId: true,
    });
    const second = await get('/second/me');
    // On Nest 11 the first application's 404 handler answers for all that follows it.
    if (second.status === 404 && !('getRouteMatchingOptions' in ExpressAdapter.prototype)) return;
    expect(second.body).toEqual({ user: 'second', notes: ['second'], sameId: true });
  },
);

it('disposes beans when the handler settles, after an HTTP/2 client has cancelled', async () => {
  const { Tracked, disposals } = trackedBean();
  const working = gate();
  let left!: AbortSignal;
  @Controller()
  class Slow {
    constructor(@Inject(Tracked) private readonly bean: any) {}
    @Get() async show() {
      left = RequestContextHolder.current().signal;
      await working.pass(this.bean.notes);
      return 'late';
    }
  }
  const { url, logs } = await boot('fastify', {
    adapterOptions: { http2: true },
    controllers: [Slow],
    providers: [Tracked],
  });
  const session = connect(url);
  const stream = session.request({ ':path': '/' }).on('error', () => {});
  await working.reached;
  stream.close(8);
  await once(left, 'abort');
  await turns();
  expect(disposals()).toEqual([0]);
  working.open();
  await expect.poll(disposals).toEqual([1]);
  session.destroy();
  expect(logs).toEqual([]);
});
