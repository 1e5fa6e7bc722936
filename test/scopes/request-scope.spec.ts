import { Controller, Get, Inject, Injectable, Post, Req, Scope, UseGuards } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { JwtService } from '@nestjs/jwt';
import { AuthGuard, PassportModule, PassportStrategy } from '@nestjs/passport';
import {
  CurrentUser,
  InjectRequest,
  InjectResponse,
  RequestScope,
  scopedProvider,
} from 'nestjs-spring-scopes';
import { ClsModule, ClsService } from 'nestjs-cls';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { expect, it } from 'vitest';
import { boot, onBothAdapters } from '../support/app.js';
import { barrier, times } from '../support/signals.js';
import { trackedBean } from '../support/tracked-bean.js';

onBothAdapters('the request scope', (adapter) => {
  it('gives each of 500 overlapping requests its own bean, and keeps singletons single', async () => {
    const counts = { controller: 0, service: 0, repository: 0, hooks: 0 };
    const tenants: Tenant[] = [];
    const allArrived = barrier(500);

    @RequestScope()
    class Tenant {
      readonly id: string;
      disposals = 0;
      constructor(@InjectRequest() request: any) {
        this.id = request.headers['x-tenant'];
        tenants.push(this);
      }
      onScopeDestroy() {
        this.disposals++;
      }
    }
    @Injectable()
    class Repository {
      constructor(readonly tenant: Tenant) {
        counts.repository++;
      }
      onModuleInit() {
        counts.hooks++;
      }
    }
    @Injectable()
    class Service {
      constructor(readonly repository: Repository) {
        counts.service++;
      }
      onModuleInit() {
        counts.hooks++;
      }
    }
    @Controller()
    class Orders {
      constructor(private readonly service: Service) {
        counts.controller++;
      }
      @Get('tenant') async tenant() {
        const before = this.service.repository.tenant.id;
        await allArrived();
        return [before, this.service.repository.tenant.id];
      }
      @Get('health') health() {
        return 'ok';
      }
    }
    const { get } = await boot(adapter, {
      controllers: [Orders],
      providers: [Tenant, Repository, Service],
    });

    expect((await get('/health')).text).toBe('ok');
    expect(tenants).toEqual([]);
    const answers = await Promise.all(times(500, (n) => get('/tenant', { 'x-tenant': `t${n}` })));

    expect(answers.map(({ body }) => body)).toEqual(times(500, (n) => [`t${n}`, `t${n}`]));
    expect(counts).toEqual({ controller: 1, service: 1, repository: 1, hooks: 2 });
    await expect.poll(() => tenants.map(({ disposals }) => disposals)).toEqual(times(500, () => 1));
  });

  it('builds a bean on first use, so that it sees the user whom a guard has set', async () => {
    @RequestScope()
    class Principal {
      readonly name: string;
      constructor(@Inject(REQUEST) request: any) {
        this.name = request.user.name;
      }
    }
    const guard = {
      canActivate: (host: any) => !!(host.switchToHttp().getRequest().user = { name: 'ada' }),
    };
    let controllers = 0;
    @Controller()
    class Me {
      constructor(private readonly principal: Principal) {
        controllers++;
      }
      @Get('me') @UseGuards(guard) me() {
        return this.principal.name;
      }
      @Get('public') open() {
        return 'no user needed';
      }
    }
    const { get } = await boot(adapter, { controllers: [Me], providers: [Principal] });

    expect((await get('/me')).text).toBe('ada');
    expect((await get('/public')).status).toBe(200);
    expect(controllers).toBe(1);
  });

  it('lets a Passport strategy share the bean with the handler', async () => {
    const { Tracked, built } = trackedBean();
    @Injectable()
    class Users {
      constructor(@Inject(Tracked) readonly bean: any) {}
    }
    @Injectable()
    class Jwt extends PassportStrategy(Strategy) {
      constructor(private readonly users: Users) {
        super({ secretOrKey: 'key', jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken() });
      }
      validate({ sub }: any) {
        this.users.bean.notes.push(`validated ${sub}`);
        return { id: sub };
      }
    }
    @Controller()
    class Me {
      constructor(private readonly users: Users) {}
      @Get() @UseGuards(AuthGuard('jwt')) me(@CurrentUser('id') id: string) {
        return { id, notes: this.users.bean.notes };
      }
    }
    const { get } = await boot(adapter, {
      imports: [PassportModule.register({})],
      controllers: [Me],
      providers: [Tracked, Users, Jwt],
    });
    const token = new JwtService({ secret: 'key' }).sign({ sub: 'u1' });

    expect((await get('/', { authorization: `Bearer ${token}` })).body).toEqual({
      id: 'u1',
      notes: ['validated u1'],
    });
    expect((await get('/')).status).toBe(401);
    expect(built).toHaveLength(1);
  });

  it('injects proxies of the request and the response into a singleton', async () => {
    @Controller()
    class Echo {
      @InjectResponse() response: any;
      constructor(@InjectRequest() private readonly request: any) {}
      @Post() async echo(@Req() real: any) {
        // Fastify's reply is thenable, and awaiting it would wait for this handler.
        await Promise.resolve(this.response);
        this.response.header('x-seen', this.request.headers['x-sent']);
        this.request.mark = 1;
        return {
          body: this.request.body,
          mark: real.mark,
          sameClass: this.request instanceof real.constructor,
        };
      }
    }
    const { post } = await boot(adapter, { controllers: [Echo] });

    const answer = await post('/', { a: 1 }, { 'x-sent': 'yes' });
    expect(answer.headers['x-seen']).toBe('yes');
    expect(answer.body).toEqual({ body: { a: 1 }, mark: 1, sameClass: true });
  });

  it('takes a scoped guard, and a scoped provider under a string token', async () => {
    @RequestScope()
    class OncePerRequest {
      calls = 0;
      canActivate() {
        return ++this.calls === 1;
      }
    }
    @Controller()
    class Locale {
      constructor(@Inject('LOCALE') private readonly locale: any) {}
      @Get() @UseGuards(OncePerRequest) show() {
        return this.locale.language;
      }
    }
    const locale = scopedProvider({
      provide: 'LOCALE',
      scope: 'request',
      inject: [REQUEST],
      useFactory: (request: any) => ({ language: request.headers['accept-language'] }),
    });
    const { get } = await boot(adapter, { controllers: [Locale], providers: [locale] });

    expect((await get('/', { 'accept-language': 'de' })).text).toBe('de');
    expect((await get('/', { 'accept-language': 'fr' })).text).toBe('fr');
  });

  it("works beside Nest's own request scope", async () => {
    const { Tracked, disposals } = trackedBean();
    @Injectable({ scope: Scope.REQUEST })
    class Native {
      constructor(@Inject(Tracked) readonly bean: any) {}
    }
    @Controller()
    class Mixed {
      constructor(private readonly native: Native) {}
      @Get() show(@CurrentUser({ optional: true }) user: unknown) {
        return { serial: this.native.bean.serial, anonymous: user === undefined };
      }
    }
    const { get } = await boot(adapter, { controllers: [Mixed], providers: [Tracked, Native] });

    expect((await get('/')).body).toEqual({ serial: 1, anonymous: true });
    expect((await get('/')).body).toEqual({ serial: 2, anonymous: true });
    await expect.poll(disposals).toEqual([1, 1]);
  });

  it('works beside nestjs-cls, and can inject its service', async () => {
    const allArrived = barrier(20);
    @RequestScope()
    class Tenant {
      readonly id: string;
      constructor(cls: ClsService) {
        this.id = cls.get('tenant');
      }
    }
    @Controller()
    class Both {
      constructor(
        private readonly tenant: Tenant,
        private readonly cls: ClsService,
      ) {}
      @Get('tenant') async show() {
        await allArrived();
        return [this.tenant.id, this.cls.get('tenant')];
      }
    }
    const setup = (cls: ClsService, request: any) => cls.set('tenant', request.headers['x-tenant']);
    const { get } = await boot(adapter, {
      imports: [ClsModule.forRoot({ middleware: { mount: true, setup } })],
      controllers: [Both],
      providers: [Tenant],
    });

    const answers = await Promise.all(times(20, (n) => get('/tenant', { 'x-tenant': `t${n}` })));
    expect(answers.map(({ body }) => body)).toEqual(times(20, (n) => [`t${n}`, `t${n}`]));
  });

  it('shares nothing between two applications made from the same classes', async () => {
    @RequestScope()
    class Greeting {
      constructor(@Inject('NAME') readonly name: string) {}
    }
    @Controller()
    class Hello {
      constructor(private readonly greeting: Greeting) {}
      @Get() hello() {
        return this.greeting.name;
      }
    }
    const named = (name: string, options = {}) =>
      boot(adapter, {
        options,
        controllers: [Hello],
        providers: [Greeting, { provide: 'NAME', useValue: name }],
      });
    const first = await named('first', { requestId: { header: 'x-id' } });
    const second = await named('second');

    const [one, two] = await Promise.all([first.get('/'), second.get('/')]);
    expect([one.text, two.text]).toEqual(['first', 'second']);
    expect([typeof one.headers['x-id'], two.headers['x-id']]).toEqual(['string', undefined]);
    await first.close();
    expect((await second.get('/')).text).toBe('second');
  });
});
