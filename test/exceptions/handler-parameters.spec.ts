import {
  Body,
  Controller,
  createParamDecorator,
  Get,
  Headers,
  Injectable,
  Ip,
  Param,
  ParseIntPipe,
  Post,
  Query,
  Req,
  Res,
  UseGuards,
  ValidationPipe,
} from '@nestjs/common';
import { APP_PIPE } from '@nestjs/core';
import { IsInt } from 'class-validator';
import {
  ControllerAdvice,
  createArgumentDecorator,
  CurrentUser,
  ExceptionHandler,
  InjectRequest,
  InjectResponse,
  RequestAttribute,
  RequestContext,
  RequestContextHolder,
  RequestScope,
  Resolve,
} from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { type Adapter, boot, onBothAdapters } from '../support/app.js';
import { failureOf, turns } from '../support/signals.js';

class Order {
  @IsInt() quantity!: number;
}

const logIn = {
  canActivate(host: any) {
    const request = host.switchToHttp().getRequest();
    if (request.headers['x-user']) request.user = { name: request.headers['x-user'] };
    RequestContextHolder.current().setAttribute('shop', 'north');
    return true;
  },
};

@Controller()
@UseGuards(logIn)
class Orders {
  @Post(':id') create(@Body() order: Order) {
    order.quantity = 0;
    throw new Error('failed');
  }
}

const bootWith = (adapter: Adapter, providers: any[], spec = {}) =>
  boot(adapter, { controllers: [Orders], providers, ...spec });

onBothAdapters("an exception handler's parameters", (adapter) => {
  it("take Nest's decorators, with their own pipes", async () => {
    const Method = createParamDecorator(
      async (_data, host) => host.switchToHttp().getRequest().method,
    );
    @ControllerAdvice()
    class Advice {
      @ExceptionHandler(Error) handle(
        error: Error,
        @Body() body: Order,
        @Body('quantity') quantity: number,
        @Req() request: any,
        @Param('id', ParseIntPipe) id: number,
        @Query('q', { transform: (value, { type }) => `${type} ${value}` }) q: string,
        @Headers('x-user') name: string,
        @Ip() ip: string,
        @Method() method: string,
        context: RequestContext,
      ) {
        const real = request === context.request;
        return { message: error.message, body, quantity, real, id, q, name, ip, method };
      }
    }
    const { post, logs } = await bootWith(adapter, [Advice]);
    expect((await post('/7?q=a', { quantity: 3 }, { 'x-user': 'ann' })).body).toEqual({
      message: 'failed',
      body: { quantity: 3 },
      quantity: 3,
      real: true,
      id: 7,
      q: 'query a',
      name: 'ann',
      ip: '127.0.0.1',
      method: 'POST',
    });
    expect(logs).toEqual([]);
  });

  it("take ours, and each request's own values", async () => {
    @RequestScope()
    class Visit {
      name = RequestContextHolder.current().request.headers['x-user'];
    }
    @Injectable()
    class Greeter {
      async resolveArgument(_parameter: unknown, { user }: any, word: string) {
        await turns(2);
        return `${word} ${user.name}`;
      }
    }
    const Greeting = createArgumentDecorator(Greeter);
    @ControllerAdvice()
    class Advice {
      @ExceptionHandler(Error) handle(
        _error: Error,
        @Greeting('hi') greeting: string,
        @CurrentUser('name') name: string,
        @RequestAttribute('shop') shop: string,
        @Resolve() visit: Visit,
        @InjectRequest() request: any,
        @InjectResponse() response: any,
      ) {
        response.status(409);
        return [greeting, name, shop, visit.name, request.headers['x-user']];
      }
    }
    const { post } = await bootWith(adapter, [Advice, Visit, Greeter]);
    const names = ['ann', 'bob', 'cy'];
    const answers = await Promise.all(names.map((name) => post('/1', {}, { 'x-user': name })));
    expect(answers.map(({ status, body }) => [status, ...body])).toEqual(
      names.map((name) => [409, `hi ${name}`, name, 'north', name, name]),
    );
  });

  it('give the body that validation or the parser refused, and no user where there is none', async () => {
    @ControllerAdvice()
    class Advice {
      @ExceptionHandler(Error) handle(
        _error: Error,
        @Body() body: Order,
        @Body() text: string,
        @CurrentUser() user: unknown,
      ) {
        return { body, text, user };
      }
    }
    const { post, get, logs } = await bootWith(adapter, [
      Advice,
      { provide: APP_PIPE, useValue: new ValidationPipe() },
    ]);
    const answers = [
      await post('/1', { quantity: 'x' }),
      await post('/1', '{'),
      await get('/no/route'),
    ];
    expect(answers.map(({ status, body }) => [status, body])).toEqual([
      [400, { body: { quantity: 'x' }, text: '{"quantity":"x"}' }],
      [400, { text: '{' }],
      [404, {}],
    ]);
    expect(logs).toEqual([]);
  });

  it.each([false, { cacheLimit: 4 }])(
    "give the request's body where the cache is %j",
    async (body) => {
      @ControllerAdvice()
      class Advice {
        @ExceptionHandler(Error) handle(_error: Error, @Body('note') note: string) {
          return { note };
        }
      }
      const { post } = await bootWith(adapter, [Advice], { options: { body } });
      expect((await post('/1', { note: 'long' })).body).toEqual({ note: 'long' });
    },
  );

  it('may come in any order', async () => {
    @ControllerAdvice()
    class Advice {
      @ExceptionHandler() handle(@Req() request: any, context: RequestContext, error: Error) {
        return [request.method, context.active, error.message];
      }
    }
    const { post, logs } = await bootWith(adapter, [Advice]);
    expect([(await post('/1', {})).body, logs]).toEqual([['POST', true, 'failed'], []]);
  });

  it('leave the answer to a handler with @Res(), unless it passes through', async () => {
    @ControllerAdvice()
    class Own {
      @ExceptionHandler(Error) handle(_error: Error, @Res() response: any) {
        setImmediate(() => response.status(418).send('own'));
        return 'ignored';
      }
    }
    @ControllerAdvice()
    class Passing {
      @ExceptionHandler(Error) handle(_error: Error, @Res({ passthrough: true }) response: any) {
        response.status(409);
        return 'returned';
      }
    }
    const [own, passing] = [await bootWith(adapter, [Own]), await bootWith(adapter, [Passing])];
    expect(await own.post('/1', {})).toMatchObject({ status: 418, text: 'own' });
    expect(await passing.post('/1', {})).toMatchObject({ status: 409, text: 'returned' });
  });

  it('leave the error to Nest, and log why, when one cannot be resolved', async () => {
    @ControllerAdvice()
    class Advice {
      @ExceptionHandler(Error) handle(_error: Error, @Param('id', ParseIntPipe) id: number) {
        return { id };
      }
    }
    const { post, logs } = await bootWith(adapter, [Advice]);
    expect((await post('/x', {})).body).toEqual({
      statusCode: 500,
      message: 'Internal server error',
    });
    expect(logs[0]).toMatch(/The exception handler Advice.handle\(\) failed.*numeric string/);
  });
});

onBothAdapters('a doubtful exception handler', (adapter) => {
  @Controller()
  class Doubtful {
    @Get() get() {}
    @ExceptionHandler() union(_error: RangeError | Order) {}
    @ExceptionHandler(TypeError) bare(_error: Error, _order: Order) {}
    @ExceptionHandler(URIError) third(_error: Error, _context: unknown, _request: unknown) {}
    @ExceptionHandler(EvalError) @UseGuards(logIn) guarded() {}
    @ExceptionHandler(SyntaxError) unresolved(_error: Error, @Resolve() _order: Order) {}
    @ExceptionHandler(Error) static shared() {}
  }

  it('is named at boot', async () => {
    @Injectable()
    class Guard {
      canActivate = () => true;
      @ExceptionHandler(Error) handle() {}
    }
    @Controller('other')
    @UseGuards(Guard)
    class Other {
      @Get() get() {}
    }
    const { logs } = await boot(adapter, { controllers: [Doubtful, Other] });
    expect(logs).toEqual(
      [
        /^warn: Doubtful.union\(\) has @ExceptionHandler\(\) with no types.*handles every error/,
        /^warn: Parameter 1 of Doubtful.bare\(\) has no decorator/,
        /^warn: Parameter 2 of Doubtful.third\(\) has no decorator/,
        /^warn: Doubtful.guarded\(\) is an exception handler, on which @UseGuards\(\) does nothing/,
        /^warn: Parameter 1 of Doubtful.unresolved\(\) has @Resolve\(\), but/,
        /^warn: Guard has an @ExceptionHandler\(\), but no HTTP route/,
        /^warn: @ExceptionHandler\(\) is on the static member Doubtful.shared/,
      ].map((pattern) => expect.stringMatching(pattern)),
    );
  });

  it('fails a strict boot', async () => {
    const spec = { controllers: [Doubtful], options: { strict: true } };
    expect((await failureOf(() => boot(adapter, spec))).message).toMatch(/^Doubtful.union\(\)/);
  });
});
