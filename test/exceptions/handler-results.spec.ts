import {
  Body,
  Catch,
  ClassSerializerInterceptor,
  ConflictException,
  Controller,
  Get,
  Header,
  HttpCode,
  HttpException,
  Module,
  Post,
  Redirect,
  Res,
  SerializeOptions,
  StreamableFile,
} from '@nestjs/common';
import { APP_FILTER, APP_INTERCEPTOR } from '@nestjs/core';
import { Exclude, Expose, instanceToPlain, Transform } from 'class-transformer';
import {
  ControllerAdvice,
  ExceptionHandler,
  ProblemDetailsFilter,
  RequestContext,
} from 'nestjs-spring-scopes';
import { Readable } from 'node:stream';
import { expect, it } from 'vitest';
import { type Adapter, boot, onBothAdapters } from '../support/app.js';

/** A value object, as bson's ObjectId is. */
class Id {
  buffer = Buffer.from('internals');
  readonly #hex: string;
  constructor(hex: string) {
    this.#hex = hex;
  }
  toHexString() {
    return this.#hex;
  }
  toJSON() {
    return this.#hex;
  }
}

class User {
  id = new Id('a1');
  hash = 'secret';
  self = this;
  toJSON() {
    return { id: this.id };
  }
}

/** `/route` returns the value, and the exception handler behind `/fail` does. */
function answering(adapter: Adapter, answer: (context: RequestContext) => unknown, spec = {}) {
  @Controller()
  class Answering {
    @Get('route') route() {
      return answer(undefined as never);
    }
    @Get('fail') fail() {
      throw new Error();
    }
    @ExceptionHandler(Error) handle(_error: Error, context: RequestContext) {
      return answer(context);
    }
  }
  return boot(adapter, { controllers: [Answering], ...spec });
}

onBothAdapters("an exception handler's result", (adapter) => {
  it('is what a route would send', async () => {
    class Tags extends Array {
      toJSON() {
        return this.join('+');
      }
    }
    class Converted {
      @Transform(({ value }) => value * 2) count = 2;
      toJSON() {
        return instanceToPlain(this);
      }
    }
    const values = [
      new User(),
      new Id('b2'),
      [new User(), null],
      Object.freeze({ deep: Object.freeze({ user: new User() }), at: new Date(0) }),
      { url: new URL('http://localhost/a'), tags: Tags.from(['a', 'b']), call: () => 'called' },
      { hash: 'secret', toJSON: () => ({ shown: true }) },
      Object.assign(Object.create(null), { bare: new Id('c3') }),
      new Converted(),
      Buffer.from('a'),
      'text',
    ];
    let value: unknown;
    const { get } = await answering(adapter, () => value);
    for (value of values) {
      const [route, handled] = [await get('/route'), await get('/fail')];
      expect([route.status, handled.status]).toEqual([200, 500]);
      expect(handled.text).toBe(route.text);
      expect(handled.headers['content-type']).toBe(route.headers['content-type']);
      expect(handled.text).not.toContain('secret');
    }
  });

  it("keeps class-transformer's decorators, around a toJSON() and inside it", async () => {
    class Card {
      last4 = '4242';
      @Exclude() number = 'secret';
    }
    class Account {
      @Exclude() pin = 'secret';
      @Expose({ groups: ['admin'] }) notes = 'secret';
      hash = 'secret';
      card = new Card();
      @Transform(({ value }) => `${value[0]}***`) email = 'ann@example.com';
      toJSON() {
        const { hash, ...rest } = this as any;
        return rest;
      }
    }
    @Exclude()
    class Strict {
      @Expose() shown = 1;
      @Expose() hiddenByJson = 'secret';
      unexposed = 'secret';
      toJSON() {
        return { shown: this.shown, unexposed: this.unexposed };
      }
    }
    class Reply {
      strict = new Strict();
      @Exclude() internal = 'secret';
      @Expose({ name: 'who' }) account = new Account();
      @Transform(({ value }) => `#${value.toHexString()}`) order = new Id('d4');
      byName = new Map([['ann', new User()]]);
      readonly #code = 7;
      @Expose() get code() {
        return this.#code;
      }
    }
    const { get } = await answering(adapter, () => new Reply());
    expect((await get('/fail')).body).toEqual({
      who: { card: { last4: '4242' }, email: 'a***' },
      order: '#d4',
      strict: { shown: 1 },
      byName: { ann: { id: 'a1' } },
      code: 7,
    });
  });

  it('follows @SerializeOptions({ type }) without spoiling a value object', async () => {
    class Shown {
      @Exclude() internal?: string;
    }
    @Controller()
    class Typed {
      @Get() fail() {
        throw new Error();
      }
      @ExceptionHandler(Error) @SerializeOptions({ type: Shown }) handle() {
        const source = { internal: 'secret', user: new User() };
        return [source, { toJSON: () => source }];
      }
    }
    const { get } = await boot(adapter, { controllers: [Typed] });
    expect((await get('/')).body).toEqual([{ user: { id: 'a1' } }, { user: { id: 'a1' } }]);
  });

  it('may be a file or a stream', async () => {
    let value: unknown;
    const { get } = await answering(adapter, () => value);
    for (value of [
      new StreamableFile(Buffer.from('ab')),
      Readable.from(['a', 'b']),
      new Response('ab'),
    ])
      expect(await get('/fail')).toMatchObject({ status: 500, text: 'ab' });
  });

  it('may be an HttpException, which gives the status and the body', async () => {
    let value: unknown;
    const { get } = await answering(adapter, () => value);
    value = new ConflictException('taken');
    expect(await get('/fail')).toMatchObject({
      status: 409,
      body: { statusCode: 409, message: 'taken', error: 'Conflict' },
    });
    value = new HttpException('slow down', 429);
    expect((await get('/fail')).body).toEqual({ statusCode: 429, message: 'slow down' });
    // As one from a second copy of Nest is.
    value = { getStatus: () => 410, getResponse: () => ({ user: new User() }) };
    expect(await get('/fail')).toMatchObject({ status: 410, text: '{"user":{"id":"a1"}}' });
  });

  it('may be a problem, even beside a serializer that strips all else', async () => {
    const problem = { status: 422, title: 'Out of stock', sku: 'x' };
    const serializer = {
      provide: APP_INTERCEPTOR,
      useValue: new ClassSerializerInterceptor({} as any, { strategy: 'excludeAll' }),
    };
    let value: unknown;
    const { get } = await answering(adapter, () => value, { providers: [serializer] });
    for (value of [problem, new HttpException(problem, 422)]) {
      const { status, body, headers } = await get('/fail');
      expect([status, body]).toEqual([422, problem]);
      expect(headers['content-type']).toBe('application/problem+json; charset=utf-8');
    }
  });

  it('is no problem where the handler chose another status, or advice wrapped it', async () => {
    const problem = { status: 422, title: 'Out of stock' };
    @ControllerAdvice()
    class Envelope {
      beforeBodyWrite(data: unknown, _handler: unknown, context: RequestContext) {
        return { code: context.response.statusCode, data };
      }
    }
    const chosen = await answering(adapter, ({ response }) => response.status(200) && problem);
    const wrapped = await answering(adapter, () => problem, { providers: [Envelope] });
    const headers = { 'content-type': 'application/json; charset=utf-8' };
    expect(await chosen.get('/fail')).toMatchObject({ status: 200, body: problem, headers });
    expect(await wrapped.get('/fail')).toMatchObject({
      status: 422,
      body: { code: 422, data: problem },
      headers,
    });
  });

  it('may be the response that it has set a status on, or a redirect', async () => {
    const { get } = await answering(adapter, ({ response }) => response.status(409));
    expect(await get('/fail')).toMatchObject({ status: 409, text: '' });

    @Controller()
    class Guarded {
      @Get() fail() {
        throw new Error();
      }
      @ExceptionHandler(Error) @Redirect('/login') handle() {
        return { statusCode: 303 };
      }
    }
    const redirecting = await boot(adapter, { controllers: [Guarded] });
    expect(await redirecting.get('/')).toMatchObject({
      status: 303,
      headers: { location: '/login' },
    });
  });
});

@Controller()
class Downloads {
  @Get('declared')
  @Header('Content-Type', 'text/html')
  @Header('Content-Disposition', 'attachment; filename=a.html')
  @Header('X-Kept', 'yes')
  declared() {
    throw new Error('<b>');
  }

  @Get('set') set(@Res({ passthrough: true }) response: any) {
    response.header('Content-Type', 'text/html').header('X-Kept', 'yes');
    response.header('Content-Disposition', 'attachment').header('Content-Encoding', 'gzip');
    throw new Error('<b>');
  }
}

onBothAdapters("an exception handler's headers", (adapter) => {
  @ControllerAdvice()
  class Json {
    @ExceptionHandler(Error) handle({ message }: Error) {
      return { message };
    }
  }

  it.each([
    ['a handler', Json, 'application/json; charset=utf-8'],
    [
      'ProblemDetailsFilter',
      { provide: APP_FILTER, useClass: ProblemDetailsFilter },
      'application/problem+json; charset=utf-8',
    ],
  ])("leave out those of the failed route's body, for %s", async (_name, provider, type) => {
    const { get } = await boot(adapter, { controllers: [Downloads], providers: [provider] });
    for (const path of ['/declared', '/set']) {
      const { status, headers } = await get(path);
      expect([status, headers['content-type'], headers['x-kept']]).toEqual([500, type, 'yes']);
      expect([headers['content-disposition'], headers['content-encoding']]).toEqual([
        undefined,
        undefined,
      ]);
    }
  });

  it('are taken back when it declines', async () => {
    @ControllerAdvice()
    class Declining {
      @ExceptionHandler(Error) @Header('Retry-After', '5') handle(error: Error) {
        throw error;
      }
    }
    @Catch()
    class Last {
      catch(_error: unknown, host: any) {
        host.getArgByIndex(1).status(418).send('last');
      }
    }
    const { get } = await boot(adapter, {
      controllers: [Downloads],
      providers: [Declining, { provide: APP_FILTER, useClass: Last }],
    });
    const { status, headers } = await get('/set');
    expect([status, headers['retry-after'], headers['content-disposition']]).toEqual([
      418,
      undefined,
      'attachment',
    ]);
  });

  it("are set for a middleware's error too", async () => {
    @ControllerAdvice()
    class Busy {
      @ExceptionHandler(Error) @HttpCode(503) @Header('Retry-After', '5') handle() {
        return { busy: true };
      }
    }
    @Module({ controllers: [Downloads] })
    class Feature {
      configure(consumer: any) {
        consumer.apply(() => Promise.reject(new Error())).forRoutes('set');
        consumer.apply((_q: any, _s: any, next: any) => next(new Error())).forRoutes('declared');
      }
    }
    const { get, logs } = await boot(adapter, { imports: [Feature], providers: [Busy] });
    for (const path of ['/set', '/declared']) {
      expect(await get(path)).toMatchObject({
        status: 503,
        body: { busy: true },
        headers: { 'retry-after': '5' },
      });
    }
    expect(logs).toEqual([]);
  });
});

onBothAdapters("an exception handler's status", (adapter) => {
  it('is the one that Nest gives the error', async () => {
    const errors: Record<string, unknown> = {
      library: Object.assign(new Error('large'), { statusCode: 413, status: 413, expose: true }),
      object: { statusCode: 429, message: 'slow down' },
      bare: Object.assign(new Error('upstream'), { statusCode: 401 }),
    };
    @Controller()
    class Orders {
      @Post() create(@Body() { name }: any) {
        throw errors[name];
      }
    }
    @ControllerAdvice()
    class Everything {
      @ExceptionHandler(Object) handle() {
        return 'handled';
      }
    }
    const answersWith = async (providers: any[]) => {
      const spec = { controllers: [Orders], providers, adapterOptions: { bodyLimit: 100_000 } };
      const { post } = await boot(adapter, spec);
      const bodies = [...Object.keys(errors), 'x'.repeat(110_000)].map((name) => ({ name }));
      return Promise.all([...bodies, '{'].map((body) => post('/', body)));
    };
    const [plain, handled] = [await answersWith([]), await answersWith([Everything])];

    expect(handled.map(({ status }) => status)).toEqual(plain.map(({ status }) => status));
    expect(handled.map(({ status }) => status)).toEqual([413, 429, expect.any(Number), 413, 400]);
    expect(new Set(handled.map(({ text }) => text))).toEqual(new Set(['handled']));
  });

  it("is the thrown error's where the cause that it handles has none", async () => {
    @Controller()
    class Wrapping {
      @Get() fail() {
        throw new ConflictException('taken', { cause: new RangeError() });
      }
      @ExceptionHandler(RangeError) handle() {
        return 'handled';
      }
    }
    const { get } = await boot(adapter, { controllers: [Wrapping] });
    expect(await get('/')).toMatchObject({ status: 409, text: 'handled' });
  });

  it('is left to the next advice by one that declines', async () => {
    @ControllerAdvice({ order: 1 })
    class First {
      @ExceptionHandler(Error) @HttpCode(400) handle(error: Error) {
        throw error;
      }
    }
    @ControllerAdvice({ order: 2 })
    class Second {
      @ExceptionHandler(Error) handle() {
        return { by: 'second' };
      }
    }
    const { get } = await boot(adapter, { controllers: [Downloads], providers: [Second, First] });
    expect(await get('/set')).toMatchObject({ status: 500, body: { by: 'second' } });
  });
});
