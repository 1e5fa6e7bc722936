import {
  ClassSerializerInterceptor,
  ConflictException,
  Controller,
  Get,
  HttpCode,
  Redirect,
  Res,
  Sse,
  StreamableFile,
} from '@nestjs/common';
import { APP_INTERCEPTOR, ApplicationConfig } from '@nestjs/core';
import { Exclude } from 'class-transformer';
import { ControllerAdvice, ExceptionHandler } from 'nestjs-spring-scopes';
import { of, tap } from 'rxjs';
import { expect, it } from 'vitest';
import { boot, onBothAdapters } from '../support/app.js';

class Account {
  name = 'ada';
  @Exclude() passwordHash = 'secret';
}

@Controller()
class Kinds {
  @Get('object') object() {
    return { a: 1 };
  }
  @Get('string') string() {
    return 'text';
  }
  @Get('nothing') nothing() {}
  @Get('observable') observable() {
    return of(1, 2);
  }
  @Get('account') account() {
    return new Account();
  }
  @Get('passthrough') passthrough(@Res({ passthrough: true }) response: any) {
    return void response.status(202);
  }
  @Get('conflict') conflict() {
    throw new ConflictException('taken');
  }
  @Get('file') file() {
    return new StreamableFile(Buffer.from('bytes'));
  }
  @Get('redirect') @Redirect('/default') redirect() {
    return { url: '/chosen' };
  }
  @Get('own') own(@Res() response: any) {
    response.send('own');
  }
  @Sse('events') events() {
    return of({ data: 'event' });
  }
}

@ControllerAdvice()
class Envelope {
  async beforeBodyWrite(data: unknown, _handler: unknown, context: any) {
    return { status: context.response.statusCode, data };
  }
  @ExceptionHandler(ConflictException) conflict(error: Error) {
    return error.message;
  }
}

onBothAdapters('response advice', (adapter) => {
  it('wraps every response, strings and handled errors included', async () => {
    const { get } = await boot(adapter, { controllers: [Kinds], providers: [Envelope] });
    const answers = await Promise.all(
      ['object', 'string', 'nothing', 'observable', 'passthrough', 'conflict'].map((path) =>
        get(`/${path}`),
      ),
    );
    expect(answers.map(({ body }) => body)).toEqual([
      { status: 200, data: { a: 1 } },
      { status: 200, data: 'text' },
      { status: 200 },
      { status: 200, data: 2 },
      { status: 202 },
      { status: 409, data: 'taken' },
    ]);
  });

  it('wraps a handled error from outside any route', async () => {
    @ControllerAdvice()
    class Fallback {
      @ExceptionHandler(Error) @HttpCode(404) any() {
        return 'lost';
      }
    }
    const { get } = await boot(adapter, { controllers: [Kinds], providers: [Envelope, Fallback] });
    expect((await get('/nowhere')).body).toEqual({ status: 404, data: 'lost' });
  });

  it('skips files, redirects, @Res() handlers and server-sent events', async () => {
    const { get } = await boot(adapter, { controllers: [Kinds], providers: [Envelope] });
    expect((await get('/file')).text).toBe('bytes');
    expect((await get('/redirect')).headers.location).toBe('/chosen');
    expect((await get('/own')).text).toBe('own');
    expect((await get('/events')).text).toContain('data: event\n');
  });

  it('runs outside all interceptors, so it cannot undo @Exclude() or end up in a cache', async () => {
    @ControllerAdvice()
    class Spreading {
      beforeBodyWrite(body: object) {
        return { ...body, advised: true };
      }
    }
    const cached: unknown[] = [];
    const cache = {
      intercept: (_host: unknown, next: any) =>
        next.handle().pipe(tap((body) => cached.push(body))),
    };
    const interceptors = [
      { provide: APP_INTERCEPTOR, useValue: cache },
      { provide: APP_INTERCEPTOR, useClass: ClassSerializerInterceptor },
    ];
    const { get } = await boot(adapter, {
      controllers: [Kinds],
      providers: [...interceptors, Spreading],
    });

    expect((await get('/account')).body).toEqual({ name: 'ada', advised: true });
    expect(cached).toEqual([{ name: 'ada' }]);
  });

  it('chains by order, and asks supportsResponse once per route', async () => {
    const asked: string[] = [];
    @ControllerAdvice({ order: -1 })
    class Shout {
      supportsResponse({ methodName }: any) {
        return asked.push(methodName) && methodName === 'string';
      }
      beforeBodyWrite(body: string) {
        return body.toUpperCase();
      }
    }
    const { get } = await boot(adapter, { controllers: [Kinds], providers: [Envelope, Shout] });

    for (let round = 0; round < 2; round++) expect((await get('/string')).body.data).toBe('TEXT');
    expect((await get('/object')).body.data).toEqual({ a: 1 });
    expect(asked.filter((name) => name === 'string')).toHaveLength(1);
  });

  it('adds no interceptor where no route has response advice', async () => {
    @ControllerAdvice({ controllers: [] })
    class Unused extends Envelope {}
    const { app } = await boot(adapter, { controllers: [Kinds], providers: [Unused] });
    expect(app.get(ApplicationConfig).getGlobalInterceptors()).toEqual([]);
  });
});
