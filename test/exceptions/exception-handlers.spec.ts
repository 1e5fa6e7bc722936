import {
  Body,
  Catch,
  Controller,
  ForbiddenException,
  Get,
  Header,
  HttpCode,
  HttpException,
  Inject,
  Injectable,
  Module,
  Param,
  Post,
  Scope,
  UseFilters,
  UseGuards,
} from '@nestjs/common';
import { APP_FILTER, HttpAdapterHost, REQUEST } from '@nestjs/core';
import { Exclude } from 'class-transformer';
import { ControllerAdvice, ExceptionHandler, RequestContext } from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { boot, onBothAdapters } from '../support/app.js';
import { failureOf, turns } from '../support/signals.js';

class ShopError extends Error {}
class OutOfStock extends ShopError {}
class Discontinued extends OutOfStock {}

/** A filter that answers with its name. */
function filterNamed(name: string, ...types: any[]) {
  @Catch(...types)
  class Named {
    constructor(private readonly adapterHost: HttpAdapterHost) {}
    catch(error: any, host: any) {
      this.adapterHost.httpAdapter.reply(
        host.getArgByIndex(1),
        { by: name, message: error.message },
        418,
      );
    }
  }
  return Named;
}

const globalFilter = { provide: APP_FILTER, useClass: filterNamed('global filter') };

/** A controller whose `/:name` throws that error. */
function throwing(errors: Record<string, unknown>) {
  @Controller()
  class Throwing {
    @Get(':name') fail(@Param('name') name: string) {
      throw errors[name];
    }
  }
  return Throwing;
}

onBothAdapters('exception handlers', (adapter) => {
  it('answers with the body as received, the status of @HttpCode and class serialization', async () => {
    class Reply {
      @Exclude() internal = 'hidden';
      constructor(readonly sent: unknown) {}
    }
    @Controller()
    class Orders {
      @Post() create(@Body() body: any) {
        body.quantity = 0;
        throw new OutOfStock();
      }
      @ExceptionHandler(OutOfStock) @HttpCode(409) @Header('retry-after', '5') async outOfStock(
        _error: OutOfStock,
        context: RequestContext,
      ) {
        await turns(1);
        return new Reply(context.body.parsed);
      }
    }
    const { status, body, headers } = await (
      await boot(adapter, { controllers: [Orders] })
    ).post('/', { quantity: 3 });
    expect([status, body, headers['retry-after']]).toEqual([409, { sent: { quantity: 3 } }, '5']);
  });

  it("takes the HttpException's status, else 500, and covers errors from guards", async () => {
    @Controller()
    class Guarded extends throwing({
      plain: new Error(),
      http: new ForbiddenException(),
      text: 'no Error',
    }) {
      @Get('a/guard') @UseGuards({ canActivate: () => false }) guarded() {}
      @ExceptionHandler() any(_error: unknown) {
        return 'handled';
      }
    }
    const { get } = await boot(adapter, { controllers: [Guarded] });
    const answers = await Promise.all(
      ['/plain', '/http', '/text', '/a/guard'].map((path) => get(path)),
    );
    expect(answers.map(({ status, text }) => `${status} ${text}`)).toEqual([
      '500 handled',
      '403 handled',
      '500 handled',
      '403 handled',
    ]);
  });

  it.each([Scope.DEFAULT, Scope.REQUEST])(
    "tries method filters, the controller's handlers, its filters, advice, then a global filter of scope %i",
    async (scope) => {
      const levels = [
        class extends Error {},
        class extends Error {},
        class extends Error {},
        class extends Error {},
        class extends Error {},
      ];
      @Controller()
      @UseFilters(filterNamed('controller filter', ...levels.slice(0, 3)))
      class Layered {
        @Get(':level') @UseFilters(filterNamed('method filter', levels[0])) fail(
          @Param('level') level: string,
        ) {
          throw new levels[Number(level)]!();
        }
        @ExceptionHandler(...levels.slice(0, 2)) own() {
          return { by: 'controller handler' };
        }
      }
      @ControllerAdvice()
      class Advice {
        @ExceptionHandler(...levels.slice(0, 4)) handle() {
          return { by: 'advice' };
        }
      }
      const { get } = await boot(adapter, {
        controllers: [Layered],
        providers: [Advice, { ...globalFilter, scope }],
      });
      const answers = await Promise.all(levels.map((_type, level) => get(`/${level}`)));
      expect(answers.map(({ body }) => body.by)).toEqual([
        'method filter',
        'controller handler',
        'controller filter',
        'advice',
        'global filter',
      ]);
    },
  );

  it('picks the nearest type, and then tries causes to a bounded depth', async () => {
    const wrapped = (depth: number): Error =>
      depth === 0 ? new OutOfStock('root') : new Error('wrapper', { cause: wrapped(depth - 1) });
    const circular = new Error('circular');
    circular.cause = circular;
    @Controller()
    class Nearest extends throwing({
      sub: new Discontinued('sub'),
      base: new ShopError('base', { cause: new OutOfStock() }),
      near: wrapped(8),
      far: wrapped(9),
      circular,
    }) {
      @ExceptionHandler(ShopError) shop(error: Error) {
        return { by: 'shop', message: error.message };
      }
      @ExceptionHandler() stock(error: OutOfStock) {
        return { by: 'stock', message: error.message };
      }
    }
    const { get } = await boot(adapter, { controllers: [Nearest], providers: [globalFilter] });
    const answers = await Promise.all(
      ['sub', 'base', 'near', 'far', 'circular'].map((name) => get(`/${name}`)),
    );
    expect(answers.map(({ body }) => `${body.by}: ${body.message}`)).toEqual([
      'stock: sub',
      'shop: base',
      'stock: root',
      'global filter: wrapper',
      'global filter: circular',
    ]);
  });

  it('gives an error from outside a route only to advice with no selector', async () => {
    const Shop = throwing({ error: new ForbiddenException() });
    @ControllerAdvice({ controllers: [Shop], order: -1 })
    class Selective {
      @ExceptionHandler(HttpException) handle() {
        return 'selective';
      }
    }
    @ControllerAdvice()
    class General {
      @ExceptionHandler(HttpException) handle(_error: unknown, context: RequestContext) {
        return `general ${context.body.text}`;
      }
    }
    @Module({ controllers: [Shop] })
    class Feature {
      configure(consumer: any) {
        consumer.apply(() => Promise.reject(new ForbiddenException())).forRoutes('blocked');
      }
    }
    const { get, post } = await boot(adapter, {
      imports: [Feature],
      providers: [Selective, General],
    });
    const answers = [
      await get('/error'),
      await get('/no/route'),
      await get('/blocked'),
      await post('/error', '{'),
    ];
    expect(answers.map(({ status, text }) => `${status} ${text}`)).toEqual([
      '403 selective',
      '404 general ',
      '403 general ',
      '400 general {',
    ]);
  });

  it('gives the original error its usual response when the handler throws, and logs a new error', async () => {
    @Controller()
    class Failing extends throwing({
      broken: new ShopError('broken'),
      declined: new ShopError('declined'),
      http: new ForbiddenException(),
    }) {
      @ExceptionHandler(Error) async handle(error: Error) {
        await turns(1);
        throw error.message === 'broken' ? new Error('in the handler') : error;
      }
    }
    @ControllerAdvice()
    class AlsoDeclines {
      @ExceptionHandler(Error) handle(error: Error) {
        throw error;
      }
    }
    const providers = [
      AlsoDeclines,
      { provide: APP_FILTER, useClass: filterNamed('global filter', ShopError) },
    ];
    const { get, logs } = await boot(adapter, { controllers: [Failing], providers });

    expect((await get('/broken')).body).toEqual({ by: 'global filter', message: 'broken' });
    expect((await get('/declined')).body).toEqual({ by: 'global filter', message: 'declined' });
    expect((await get('/http')).body).toEqual({ statusCode: 403, message: 'Forbidden' });
    expect(logs).toEqual([
      expect.stringMatching(
        /^error: The exception handler Failing.handle\(\) failed .*in the handler/,
      ),
    ]);
  });

  it("runs on the request's own instance of a controller with Nest's request scope", async () => {
    @Controller({ scope: Scope.REQUEST })
    class PerRequest extends throwing({ a: new Error(), b: new Error() }) {
      @Inject(REQUEST) request: any;
      @ExceptionHandler(Error) handle() {
        return this.request.url;
      }
    }
    const { get } = await boot(adapter, { controllers: [PerRequest] });
    expect((await Promise.all([get('/a'), get('/b')])).map(({ text }) => text)).toEqual([
      '/a',
      '/b',
    ]);
  });

  it('fails at boot for two handlers of one type, and for a handler in a plain provider', async () => {
    @Controller()
    class Twice {
      @Get() get() {}
      @ExceptionHandler(OutOfStock) first() {}
      @ExceptionHandler(ShopError, OutOfStock) second() {}
    }
    @Injectable()
    class Stray {
      @ExceptionHandler(Error) handle() {}
    }
    expect((await failureOf(() => boot(adapter, { controllers: [Twice] }))).message).toMatch(
      /^Twice has two exception handlers for OutOfStock: first\(\) and second\(\)/,
    );
    expect((await failureOf(() => boot(adapter, { providers: [Stray] }))).message).toMatch(
      /^Stray has an @ExceptionHandler\(\).*\nPut @ControllerAdvice/,
    );
  });
});
