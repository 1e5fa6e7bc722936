import {
  Body,
  Controller,
  Get,
  Injectable,
  Module,
  Next,
  Post,
  Scope,
  SetMetadata,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { connect } from 'node:http2';
import { text } from 'node:stream/consumers';
import { ControllerAdvice, RequestScope } from 'nestjs-spring-scopes';
import { retry } from 'rxjs';
import { expect, it } from 'vitest';
import { boot, onBothAdapters } from '../support/app.js';
import { failureOf, turns } from '../support/signals.js';
import { fileInterceptorFor, multipart } from '../support/uploads.js';

class Note {
  text!: string;
}

@Controller()
class Notes {
  @Post() create(@Body() note: Note) {
    return { note };
  }
}

/** An advice that appends its name to the body's `trail`. */
function stamping(name: string, options = {}) {
  @ControllerAdvice(options)
  class Stamp {
    async afterBodyRead(body: any) {
      await turns(1);
      return { ...body, trail: [...(body.trail ?? []), name] };
    }
  }
  return Stamp;
}

function adviceOf(methods: object) {
  @ControllerAdvice()
  class Custom {}
  Object.assign(Custom.prototype, methods);
  return Custom;
}

onBothAdapters('request advice', (adapter) => {
  it('runs after guards and before pipes, with injection, from any module', async () => {
    const events: unknown[] = [];
    @RequestScope()
    class Tenant {
      id = 'acme';
    }
    @ControllerAdvice()
    class AddTenant {
      constructor(private readonly tenant: Tenant) {}
      afterBodyRead(body: any, parameter: any, context: any) {
        events.push([
          'advice',
          parameter.type,
          parameter.index,
          parameter.methodName,
          body instanceof Note,
          context.request.method,
        ]);
        return { ...body, tenant: this.tenant.id };
      }
    }
    @Module({ providers: [Tenant, AddTenant] })
    class Elsewhere {}
    const { post } = await boot(adapter, {
      imports: [Elsewhere],
      controllers: [Notes],
      setup(app) {
        app.useGlobalGuards({ canActivate: async () => events.push('guard') > 0 });
        app.useGlobalPipes({
          transform: (value: any) => events.push(['pipe', value.tenant]) && value,
        });
      },
    });

    expect((await post('/', { text: 'a' })).body).toEqual({ note: { text: 'a', tenant: 'acme' } });
    expect(events).toEqual([
      'guard',
      ['advice', Note, 0, 'create', false, 'POST'],
      ['pipe', 'acme'],
    ]);
  });

  it('chains by order, and ties by registration', async () => {
    const providers = [
      stamping('late', { order: 5 }),
      stamping('first tie'),
      stamping('second tie'),
      stamping('early', { order: -1 }),
    ];
    const { post } = await boot(adapter, { controllers: [Notes], providers });
    expect((await post('/', {})).body.note.trail).toEqual([
      'early',
      'first tie',
      'second tie',
      'late',
    ]);
  });

  it('applies where any one selector matches, subclasses included', async () => {
    const Audited = Reflector.createDecorator<void>();
    @Controller('child')
    class Child extends Notes {}
    @Controller('other')
    class Other {
      @Post('plain') plain(@Body() note: Note) {
        return { note };
      }
      @Post('key') @SetMetadata('signed', true) byKey(@Body() note: Note) {
        return { note };
      }
      @Post('decorator') @Audited() byDecorator(@Body() note: Note) {
        return { note };
      }
    }
    const providers = [
      stamping('either', { controllers: [Notes], annotatedWith: 'signed' }),
      stamping('audit', { annotatedWith: [Audited] }),
    ];
    const { post } = await boot(adapter, { controllers: [Child, Other], providers });

    const trails = await Promise.all(
      ['/child', '/other/plain', '/other/key', '/other/decorator'].map(
        async (path) => (await post(path, {})).body.note.trail,
      ),
    );
    expect(trails).toEqual([['either'], undefined, ['either'], ['audit']]);
  });

  it('asks supports once per route with a body, and advises the whole body once', async () => {
    const asked: unknown[] = [];
    let calls = 0;
    @Controller()
    class Parts {
      @Post('two') two(@Body('a') a: number, @Body() whole: Note) {
        return { a, whole };
      }
      @Post('key') key(@Body('a') a: number) {
        return { a };
      }
      @Post('refused') refused(@Body() whole: Note) {
        return whole;
      }
      @Get() noBody() {}
    }
    const advice = adviceOf({
      supports: ({ methodName, index, data }: any) =>
        asked.push([methodName, index, data]) && methodName !== 'refused',
      afterBodyRead: (body: any) => ({ a: body.a + ++calls * 10 }),
    });
    const { post } = await boot(adapter, { controllers: [Parts], providers: [advice] });

    expect((await post('/two', { a: 1 })).body).toEqual({ a: 11, whole: { a: 11 } });
    expect((await post('/key', { a: 1 })).body).toEqual({ a: 21 });
    expect((await post('/refused', { a: 1 })).body).toEqual({ a: 1 });
    expect(asked).toEqual([
      ['two', 1, undefined],
      ['key', 0, 'a'],
      ['refused', 0, undefined],
    ]);
  });

  it('runs once when an interceptor retries the handler', async () => {
    let attempts = 0;
    @Controller()
    class Retried {
      @Post()
      @UseInterceptors({ intercept: (_host: any, next: any) => next.handle().pipe(retry(1)) })
      create(@Body() note: Note) {
        if (++attempts === 1) throw new Error('again');
        return note;
      }
    }
    const { post } = await boot(adapter, { controllers: [Retried], providers: [stamping('once')] });
    expect((await post('/', {})).body).toEqual({ trail: ['once'] });
  });

  it('does not run when a guard refuses', async () => {
    let calls = 0;
    @Controller()
    @UseGuards({ canActivate: () => false })
    class Closed extends Notes {}
    const { post } = await boot(adapter, {
      controllers: [Closed],
      providers: [adviceOf({ afterBodyRead: () => calls++ })],
    });
    expect([(await post('/', {})).status, calls]).toEqual([403, 0]);
  });

  it("applies in a controller with Nest's own request scope", async () => {
    @Controller({ scope: Scope.REQUEST })
    class PerRequest extends Notes {}
    const { post } = await boot(adapter, {
      controllers: [PerRequest],
      providers: [stamping('native')],
    });
    expect((await post('/', {})).body.note).toEqual({ trail: ['native'] });
  });

  it('calls handleEmptyBody in place of afterBodyRead when nothing was sent', async () => {
    const providers = [
      adviceOf({ handleEmptyBody: (body: unknown) => body ?? { text: 'default' } }),
      stamping('read'),
    ];
    const { post, open } = await boot(adapter, { controllers: [Notes], providers });

    expect((await post('/')).body).toEqual({ note: { text: 'default' } });
    expect(
      (await post('/', '', { 'content-type': 'application/x-www-form-urlencoded' })).body,
    ).toEqual({ note: { text: 'default' } });
    const chunked = open('POST', '/', {
      'content-type': 'application/x-www-form-urlencoded',
      'transfer-encoding': 'chunked',
    });
    chunked.outgoing.end();
    expect((await chunked.answer).body).toEqual({ note: { text: 'default' } });
    expect((await post('/', {})).body).toEqual({ note: { trail: ['read'] } });
    expect((await post('/', '<a/>', { 'content-type': 'application/xml' })).status).toBe(415);
  });

  it('answers 400, never 500, when advice trips over a body of the wrong shape', async () => {
    const trimming = adviceOf({ afterBodyRead: (body: any) => ({ text: body.text.trim() }) });
    const setup = (app: any) =>
      adapter === 'express' && app.useBodyParser('json', { strict: false });
    const { post } = await boot(adapter, { controllers: [Notes], providers: [trimming], setup });

    expect((await post('/', '"text"')).body).toMatchObject({
      statusCode: 400,
      message: 'The request body must be an object, but is a string.',
    });
    expect((await post('/', [])).body.message).toBe(
      'The request body must be an object, but is an array.',
    );
    expect((await post('/', 'null')).body).toEqual({ note: null });
  });

  it("sees an upload's text fields", async ({ skip }) => {
    const FileInterceptor =
      (await fileInterceptorFor(adapter)) ?? skip('Nest 11 has no uploads on Fastify');
    @Controller()
    @UseInterceptors(FileInterceptor('file'))
    class Uploads extends Notes {}
    const { post } = await boot(adapter, {
      controllers: [Uploads],
      providers: [stamping('upload')],
    });
    expect(
      (await post('/', ...(await multipart({ text: 'a', file: Buffer.from('x') })))).body.note,
    ).toEqual({ text: 'a', trail: ['upload'] });
  });

  it('names an advice that returns nothing', async () => {
    const { post, logs } = await boot(adapter, {
      controllers: [Notes],
      providers: [adviceOf({ afterBodyRead() {} })],
    });
    expect((await post('/', {})).status).toBe(500);
    expect(logs).toEqual([expect.stringContaining('Custom.afterBodyRead() returned nothing')]);
  });

  it("fails at boot for an async supports, and for advice with Nest's own request scope", async () => {
    @ControllerAdvice()
    @Injectable({ scope: Scope.REQUEST })
    class Native {
      afterBodyRead() {}
    }
    const bootWith = (advice: unknown) =>
      failureOf(() => boot(adapter, { controllers: [Notes], providers: [advice] }));
    expect(
      (await bootWith(adviceOf({ supports: async () => false, afterBodyRead() {} }))).message,
    ).toMatch(/^Custom.supports\(\) returned a promise/);
    expect((await bootWith(Native)).message).toMatch(/needs one instance of Native/);
  });
});

it('runs each advice once when @Next() passes a request on, on Express', async () => {
  @Controller()
  class First {
    @Post() pass(@Body() _note: Note, @Next() next: () => void) {
      next();
    }
  }
  const providers = [stamping('both'), stamping('second', { controllers: [Notes] })];
  const { post } = await boot('express', { controllers: [First, Notes], providers });
  expect((await post('/', {})).body.note).toEqual({ trail: ['both', 'second'] });
});

it('sees a body of no stated length over HTTP/2, on Fastify', async () => {
  const { url } = await boot('fastify', {
    controllers: [Notes],
    providers: [stamping('read')],
    adapterOptions: { http2: true },
  });
  const session = connect(url);
  const stream = session.request({
    ':method': 'POST',
    ':path': '/',
    'content-type': 'application/json',
  });
  expect(JSON.parse(await text(stream.end('{}')))).toEqual({ note: { trail: ['read'] } });
  session.destroy();
});
