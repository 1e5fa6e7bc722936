import secureSession from '@fastify/secure-session';
import { Body, Controller, Get, Injectable, Post, ValidationPipe } from '@nestjs/common';
import { APP_PIPE } from '@nestjs/core';
import session from 'express-session';
import {
  ArgumentResolver,
  ControllerAdvice,
  CurrentUser,
  InjectRequest,
  InjectResponse,
  InjectScopeKey,
  InjectSession,
  RequestContext,
  RequestContextHolder,
  RequestScope,
  Resolve,
  SessionAttribute,
} from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { boot, onBothAdapters } from '../support/app.js';

/** Where TypeScript would refuse a decorator, JavaScript and SWC do not. */
const anywhere = (decorator: unknown) => decorator as any;

onBothAdapters("a handler's parameter", (adapter) => {
  it('gets the request and the response themselves, and its result is still sent', async () => {
    @Controller()
    class Parts {
      @Get() get(@InjectRequest() request: any, @InjectResponse() response: any) {
        const context = RequestContextHolder.current();
        response.status(202);
        return [request === context.request, response === context.response];
      }
    }
    const pipe = {
      provide: APP_PIPE,
      useValue: new ValidationPipe({ validateCustomDecorators: true }),
    };
    const { get, logs } = await boot(adapter, { controllers: [Parts], providers: [pipe] });
    expect([await get('/'), logs]).toMatchObject([{ status: 202, body: [true, true] }, []]);
  });

  @Controller()
  class Visits {
    @Post() remember(@InjectSession() session: any) {
      session.shop = 'north';
    }
    @Get() recall(
      @SessionAttribute('shop') shop: string,
      @SessionAttribute('regenerate', { optional: true }) method: unknown,
    ) {
      return { shop, method: typeof method };
    }
  }

  it('gets the session and its attributes, from a library that keeps them behind get() too', async () => {
    const setup = (app: any) =>
      adapter === 'express'
        ? app.use(session({ secret: 'test', resave: false, saveUninitialized: false }))
        : app.register(secureSession, { key: Buffer.alloc(32, 1) });
    const { get, post } = await boot(adapter, { controllers: [Visits], setup });
    const cookie = (await post('/', {})).headers['set-cookie']![0]!.split(';')[0];

    expect((await get('/', { cookie })).body).toEqual({ shop: 'north', method: 'undefined' });
    expect((await get('/')).status).toBe(400);
  });

  it('fails the request where there is no session to inject', async () => {
    const { post, logs } = await boot(adapter, { controllers: [Visits] });
    expect((await post('/', {})).status).toBe(500);
    expect(logs).toEqual([
      expect.stringMatching(
        /Parameter 0 of Visits.remember\(\) has @InjectSession\(\).*no session/,
      ),
    ]);
  });

  it('is named at boot if it has no decorator, and Spring would resolve it by its type', async () => {
    class Search {}
    @RequestScope()
    class Cart {}
    @ArgumentResolver()
    class SearchResolver {
      supportsParameter = ({ type }: any) => type === Search;
      resolveArgument() {}
    }
    @Controller()
    class Bare {
      @Get() get(_search: Search, _cart: Cart, _context: RequestContext, _other: string) {}
    }
    const { logs } = await boot(adapter, {
      controllers: [Bare],
      providers: [Cart, SearchResolver],
    });
    expect(logs).toEqual([
      expect.stringMatching(/^warn: Parameter 0 of Bare.get\(\) has no decorator.*\nPut @Resolve/),
      expect.stringMatching(/^warn: Parameter 1 of Bare.get\(\) has no decorator.*\nPut @Resolve/),
      expect.stringMatching(
        /^warn: Parameter 2 of Bare.get\(\) has no decorator.*\nUse RequestContextHolder/,
      ),
    ]);
  });
});

onBothAdapters('a decorator in a place where it does nothing', (adapter) => {
  it('is named at boot', async () => {
    class Order {
      @anywhere(CurrentUser()) owner: unknown;
      @InjectRequest() request: unknown;
    }
    @Controller()
    class Orders {
      @Post() create(@Body() _order: Order, @InjectScopeKey() _key: string) {}
    }
    @Injectable()
    class Service {
      @InjectRequest() static request: unknown;
      @InjectSession() setSession() {}
      @anywhere(ControllerAdvice()) advise() {}
      @anywhere(ArgumentResolver()) resolve() {}
      @anywhere(Resolve()) field: unknown;
      save(@CurrentUser() _user: unknown) {}
      send(@InjectResponse() _response: unknown) {}
    }
    const { logs } = await boot(adapter, { controllers: [Orders], providers: [Service] });
    expect(logs.map((line) => line.split(', ')[0]!).toSorted()).toEqual([
      'warn: @ArgumentResolver() is on the method Service.resolve',
      'warn: @ControllerAdvice() is on the method Service.advise',
      'warn: @CurrentUser() is on a parameter of Service.save()',
      'warn: @CurrentUser() is on the property Order.owner',
      'warn: @InjectRequest() is on Order.request',
      'warn: @InjectRequest() is on the static member Service.request',
      'warn: @InjectResponse() is on a parameter of Service.send()',
      'warn: @InjectScopeKey() is on a parameter of Orders.create',
      'warn: @InjectSession() is on the method Service.setSession',
      'warn: @Resolve() is on the property Service.field',
    ]);
  });
});
