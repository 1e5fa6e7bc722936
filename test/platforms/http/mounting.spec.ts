import {
  Body,
  Catch,
  Controller,
  Get,
  Header,
  Inject,
  Injectable,
  Module,
  Post,
  Query,
  Redirect,
  UseFilters,
  UseGuards,
  UseInterceptors,
  Version,
  VersioningType,
} from '@nestjs/common';
import { ApplicationConfig, BaseExceptionFilter } from '@nestjs/core';
import { AsyncResource } from 'node:async_hooks';
import { connect } from 'node:net';
import {
  InjectId,
  RequestContextHolder,
  runInRequestScope,
  ScopeModule,
} from 'nestjs-spring-scopes';
import { lastValueFrom, map, of, share } from 'rxjs';
import { expect, it } from 'vitest';
import { boot, onBothAdapters } from '../../support/app.js';
import { barrier, gate, signal } from '../../support/signals.js';
import { trackedBean } from '../../support/tracked-bean.js';
import { fileInterceptorFor, multipart } from '../../support/uploads.js';

const currentId = () => RequestContextHolder.current().id;

@Controller()
class Ids {
  @Get() root() {
    return currentId();
  }
  @Get('health') health() {
    return currentId();
  }
  @Get('x') @Version('1') x() {
    return currentId();
  }
}

onBothAdapters('mounting', (adapter) => {
  it('opens one context for each request, whatever the prefix and version', async () => {
    const seen: string[] = [];
    const { get, logs } = await boot(adapter, {
      controllers: [Ids],
      setup(app) {
        app.setGlobalPrefix('api', { exclude: ['health'] });
        app.enableVersioning({ type: VersioningType.URI });
        app.use((_req: any, _res: any, next: any) => next(void seen.push(currentId())));
      },
    });

    const answers = [
      await get('/api/v1/x'),
      await get('/api'),
      await get('/health'),
      await get('/nowhere'),
    ];
    expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 404]);
    expect(answers.slice(0, 3).map(({ text }) => text)).toEqual(seen.slice(0, 3));
    expect(new Set(seen).size).toBe(4);
    expect(logs).toEqual([]);
  });

  it.each(['middleware', 'guard', 'pipe', 'handler'])(
    'keeps one live bean from middleware to the filter when the %s throws',
    async (thrower) => {
      const { Tracked, disposals } = trackedBean();
      const visit = (bean: any, stage: string) => {
        bean.notes.push(stage);
        if (stage === thrower) throw new Error(stage);
        return true;
      };
      @Injectable()
      class Everywhere {
        constructor(@Inject(Tracked) private readonly bean: any) {}
        use = (_req: any, _res: any, next: any) => visit(this.bean, 'middleware') && next();
        canActivate = () => visit(this.bean, 'guard');
        transform = () => visit(this.bean, 'pipe');
      }
      @Controller()
      class Handler {
        constructor(@Inject(Tracked) private readonly bean: any) {}
        @Get() @UseGuards(Everywhere) handle(@Query(Everywhere) _query: unknown) {
          visit(this.bean, 'handler');
        }
      }
      @Module({ controllers: [Handler], providers: [Tracked] })
      class Feature {
        configure(consumer: any) {
          consumer.apply(Everywhere).forRoutes(Handler);
        }
      }
      const { get } = await boot(adapter, {
        imports: [Feature],
        setup: (app) =>
          app.useGlobalFilters({
            catch: (_error: unknown, host: any) =>
              app.getHttpAdapter().reply(host.getArgByIndex(1), { ...app.get(Tracked) }, 500),
          }),
      });

      const stages = ['middleware', 'guard', 'pipe', 'handler'];
      expect((await get('/')).body).toEqual({
        serial: 1,
        disposals: 0,
        notes: stages.slice(0, stages.indexOf(thrower) + 1),
      });
      await expect.poll(disposals).toEqual([1]);
    },
  );

  it('survives a body that arrives in two chunks', async () => {
    const first = signal<string>();
    @Controller()
    class Echo {
      @Post() echo(@Body() body: unknown) {
        return { body, id: currentId(), cached: RequestContextHolder.current().body.text };
      }
    }
    const { open } = await boot(adapter, {
      controllers: [Echo],
      setup: (app) => app.use((_req: any, _res: any, next: any) => next(first.fire(currentId()))),
    });

    const { outgoing, answer } = open('POST', '/', { 'content-type': 'application/json' });
    outgoing.write('{"a":');
    const id = await first.fired;
    outgoing.end('1}');
    expect((await answer).body).toEqual({ body: { a: 1 }, id, cached: '{"a":1}' });
  });

  it('survives a large upload, fills its text fields and caches none of it', async ({ skip }) => {
    const FileInterceptor =
      (await fileInterceptorFor(adapter)) ?? skip('Nest 11 has no uploads on Fastify');
    @Controller()
    class Uploads {
      @Post() @UseInterceptors(FileInterceptor('file', { limits: { fileSize: 9e6 } })) upload(
        @Body() @InjectId() body: unknown,
      ) {
        return { body, id: currentId(), cached: RequestContextHolder.current().body.raw.length };
      }
    }
    const { post } = await boot(adapter, {
      options: { requestId: { header: 'x-id' } },
      controllers: [Uploads],
    });

    const [bytes, headers] = await multipart({ file: Buffer.alloc(5e6), title: 'big' });
    const answer = await post('/', bytes, { ...headers, id: '7' });
    expect(answer.body).toEqual({
      body: { title: 'big', id: '7' },
      id: answer.headers['x-id'],
      cached: 0,
    });
  });

  it("restores the context before guards when a middleware has lost it, or moved to another's", async () => {
    const foreign = gate();
    const elsewhere = [new AsyncResource('pool')];
    const other = runInRequestScope(() =>
      foreign.pass(void elsewhere.push(new AsyncResource('pool'))),
    );
    const inGuard: string[] = [];
    const { get } = await boot(adapter, {
      options: { requestId: { header: 'x-id' } },
      controllers: [Ids],
      setup(app) {
        app.use((_req: any, _res: any, next: any) => elsewhere.pop()!.runInAsyncScope(next));
        app.useGlobalGuards({ canActivate: () => inGuard.push(currentId()) > 0 });
      },
    });

    for (const answer of [await get('/'), await get('/')]) {
      expect([answer.text, inGuard.shift()]).toEqual([
        answer.headers['x-id'],
        answer.headers['x-id'],
      ]);
    }
    foreign.open();
    await other;
  });

  it('keeps each request in its own context around an interceptor that shares or queues calls', async () => {
    const bothArrived = barrier(2);
    const queue: (() => void)[] = [];
    let inFlight: any;
    const stamping = {
      intercept: (_host: unknown, next: any) => next.handle().pipe(map(currentId)),
    };
    const sharing = {
      intercept: (_host: unknown, next: any) => {
        void bothArrived().then(arrived.fire);
        return (inFlight ??= next.handle().pipe(share()));
      },
    };
    const queueing = {
      intercept: (_host: unknown, next: any) =>
        new Promise((resolve) => {
          if (queue.push(() => resolve(next.handle())) === 2) for (const run of queue) run();
        }),
    };
    const arrived = signal();
    @Controller()
    class Shared {
      @Get('shared') @UseInterceptors(stamping, sharing) shared() {
        return arrived.fired;
      }
      @Get('queued') @UseInterceptors(queueing) queued() {
        return currentId();
      }
      @Get('nested')
      @UseInterceptors({
        intercept: (_host: unknown, next: any) =>
          runInRequestScope(() => lastValueFrom(next.handle()), { id: 'own' }).then(of),
      })
      nested() {
        return currentId();
      }
    }
    const { get } = await boot(adapter, {
      options: { requestId: { header: 'x-id' } },
      controllers: [Shared],
    });

    for (const path of ['/shared', '/queued']) {
      const answers = await Promise.all([get(path), get(path)]);
      expect(answers.map(({ text }) => text)).toEqual(
        answers.map(({ headers }) => headers['x-id']),
      );
    }
    expect((await get('/nested')).text).toBe('own');
  });

  it('shows guards the metadata that a module puts on a handler late', async () => {
    @Controller()
    class Late {
      @Get() show() {}
      onModuleInit() {
        Reflect.defineMetadata('closed', true, Reflect.get(Late.prototype, 'show'));
      }
    }
    const guard = { canActivate: (host: any) => !Reflect.getMetadata('closed', host.getHandler()) };
    const { get } = await boot(adapter, {
      controllers: [Late],
      setup: (app) => app.useGlobalGuards(guard),
    });
    expect((await get('/')).status).toBe(403);
  });

  it('never adopts the context in which the server was started', async () => {
    const { get } = await runInRequestScope(() => boot(adapter, { controllers: [Ids] }), {
      id: 'outer',
    });
    const ids = [(await get('/')).text, (await get('/')).text];
    expect(new Set([...ids, 'outer']).size).toBe(3);
  });

  it('ends the contexts of pipelined requests when their connection drops', async () => {
    const { Tracked, built, disposals } = trackedBean();
    @Controller()
    class Waits {
      constructor(@Inject(Tracked) private readonly bean: any) {}
      @Get() wait() {
        this.bean.notes.push(currentId());
        return new Promise((resolve) =>
          RequestContextHolder.current().signal.addEventListener('abort', () => resolve('left')),
        );
      }
    }
    const { port } = await boot(adapter, { controllers: [Waits], providers: [Tracked] });

    const socket = connect(port, '127.0.0.1');
    socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n'.repeat(3));
    await expect.poll(() => built.length).toBe(3);
    socket.destroy();
    await expect.poll(disposals).toEqual([1, 1, 1]);
  });

  it('changes no response, and adds no interceptor', async () => {
    @Catch()
    class Teapot extends BaseExceptionFilter {}
    @Controller()
    class Plain {
      @Get('json') @Header('x-a', 'b') json() {
        return { a: 1 };
      }
      @Get('away') @Redirect('/json') away() {}
      @Get('fail') @UseFilters(Teapot) fail() {
        throw new Error('no');
      }
      @Post('echo') echo(@Body() body: unknown) {
        return body;
      }
    }
    const observe = async (options: object | null) => {
      const { app, get, post } = await boot(adapter, { options, controllers: [Plain] });
      const answers = [
        await get('/json'),
        await get('/away'),
        await get('/fail'),
        await get('/none'),
      ];
      answers.push(
        await post('/echo', { a: 1 }),
        await post('/echo', '{'),
        await post('/echo', { a: 'x'.repeat(5e5) }),
      );
      const config = app.get(ApplicationConfig);
      const globals = [
        config.getGlobalInterceptors(),
        config.getGlobalGuards(),
        config.getGlobalFilters(),
      ];
      return {
        globals,
        answers: answers.map(({ status, text, headers }) => ({
          status,
          text,
          headers: { ...headers, date: '' },
        })),
      };
    };
    expect(await observe({})).toEqual(await observe(null));
  });

  it('echoes the request id, and takes an incoming one only if trusted and well formed', async () => {
    const idFor = async (requestId: object, sent: string) => {
      const { get } = await boot(adapter, {
        options: { requestId: { header: 'X-Id', ...requestId } },
        controllers: [Ids],
      });
      const answer = await get('/', { 'x-id': sent });
      expect(answer.headers['x-id']).toBe(answer.text);
      expect((await get('/none')).headers['x-id']).toBeDefined();
      return answer.text;
    };
    const uuid = /^[\da-f-]{36}$/;
    expect(await idFor({}, 'mine')).toMatch(uuid);
    expect(await idFor({ trustIncoming: true }, 'mine')).toBe('mine');
    expect(await idFor({ trustIncoming: () => false }, 'mine')).toMatch(uuid);
    expect(await idFor({ trustIncoming: ({ ip }: any) => ip === '127.0.0.1' }, 'mine')).toBe(
      'mine',
    );
    expect(await idFor({ trustIncoming: true }, 'x'.repeat(129))).toMatch(uuid);
    expect(await idFor({ trustIncoming: true }, 'a\tb')).toMatch(uuid);
    expect(await idFor({ generate: () => 'made' }, 'mine')).toBe('made');
    expect(await idFor({ generate: () => 'a\nb' }, 'mine')).toMatch(uuid);
  });

  it('takes its options from a factory', async () => {
    @Module({ providers: [{ provide: 'HEADER', useValue: 'x-async' }], exports: ['HEADER'] })
    class Config {}
    const scopes = ScopeModule.forRootAsync({
      imports: [Config],
      inject: ['HEADER'],
      useFactory: async (header: string) => ({ requestId: { header } }),
    });
    const { get } = await boot(adapter, { options: null, imports: [scopes], controllers: [Ids] });
    const answer = await get('/');
    expect(answer.headers['x-async']).toBe(answer.text);
  });
});

it("works under Fastify's inject()", async () => {
  const { Tracked, disposals } = trackedBean();
  @Controller()
  class Echo {
    constructor(@Inject(Tracked) private readonly bean: any) {}
    @Post() echo() {
      const { body, signal: left } = RequestContextHolder.current();
      this.bean.notes.push(left);
      return body.parsed;
    }
  }
  const { app } = await boot('fastify', { controllers: [Echo], providers: [Tracked] });
  expect((await app.inject({ method: 'POST', url: '/', payload: { a: 1 } })).json()).toEqual({
    a: 1,
  });
  await expect.poll(disposals).toEqual([1]);
});
