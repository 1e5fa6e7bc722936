import {
  Body,
  Controller,
  forwardRef,
  Get,
  Inject,
  Injectable,
  Module,
  Post,
  Scope,
} from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import {
  ControllerAdvice,
  CurrentUser,
  InjectId,
  InjectProvider,
  InjectRequest,
  keyedScope,
  Preload,
  PrototypeScope,
  RequestScope,
  Scoped,
  scopedProvider,
  ScopeError,
  ScopeModule,
} from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { type AppSpec, boot, onBothAdapters } from '../support/app.js';
import { failureOf } from '../support/signals.js';

@RequestScope()
class Tenant {
  readonly id: string;
  constructor(@InjectRequest() request: any) {
    this.id = request.headers['x-tenant'];
  }
}

@Injectable({ scope: Scope.REQUEST })
class Native {}

@Injectable({ scope: Scope.REQUEST, durable: true })
class Durable {}

@Injectable()
class Spread {
  constructor(@Inject(REQUEST) readonly request: unknown) {}
}

function dependingOn(token: any, scope = RequestScope()) {
  @scope
  class Dependent {
    constructor(@Inject(token) readonly dependency: unknown) {}
  }
  return Dependent;
}

@Scoped('galaxy')
class Star {}

@RequestScope()
@Controller()
class ScopedController {}

@RequestScope()
class Hooked {
  onModuleInit() {}
}

@RequestScope()
class ScopedMiddleware {
  use() {}
}

@Module({})
class UsesScopedMiddleware {
  configure(consumer: any) {
    consumer.apply(ScopedMiddleware).forRoutes('x');
  }
}

@Module({ imports: [ScopeModule.forRoot()] })
class SecondRoot {}

@Controller()
class UsesUser {
  @Get() me(@CurrentUser() _user: unknown) {}
}

@Controller()
class UsesId {
  @Post() create(@Body() @InjectId() _body: unknown) {}
}

@ControllerAdvice()
class Advice {
  beforeBodyWrites() {}
}

@RequestScope()
class Untyped {
  constructor(
    readonly tenant: Tenant,
    readonly request: { headers: object },
  ) {}
}

@RequestScope()
class UntypedProperty {
  @Inject() readonly request!: { headers: object };
}

@PrototypeScope()
class Sheet {}

@Controller()
class PreloadsPrototype {
  @Get() @Preload(Sheet) show() {}
}

@RequestScope()
class ReadAtBoot {
  id = 1;
}

@Injectable()
class ReadsAtBoot {
  readonly id: number;
  constructor(bean: ReadAtBoot) {
    this.id = bean.id;
  }
}

@Injectable()
class UsesRequest {
  constructor(@InjectRequest() readonly request: unknown) {}
}

@Injectable()
class UsesProvider {
  constructor(@InjectProvider('UNKNOWN') readonly provider: unknown) {}
}

const mistakes: [string, AppSpec, RegExp][] = [
  [
    'a bare useClass',
    { providers: [{ provide: 'T', useClass: Tenant }] },
    /^Tenant is request-scoped.*bare useClass.*\nUse scopedProvider/,
  ],
  [
    'a native request-scoped dependency',
    { providers: [Native, dependingOn(Native)] },
    /^Dependent .* depends on Native.*\nReplace that Scope.REQUEST with @RequestScope/,
  ],
  [
    'a durable dependency',
    { providers: [Durable, dependingOn(Durable)] },
    /Dependent -> Durable[\s\S]*keyedScope/,
  ],
  [
    'a dependency that the request has spread to',
    { providers: [Spread, dependingOn(Spread)] },
    /Dependent -> Spread -> REQUEST/,
  ],
  [
    'a native dependency behind forwardRef',
    { providers: [Native, dependingOn(forwardRef(() => Native))] },
    /Dependent -> Native/,
  ],
  [
    'a missing forwardRef',
    { providers: [dependingOn(forwardRef(() => Native))] },
    /^Dependent needs Native, which .* cannot see/,
  ],
  [
    'a missing dependency of a prototype',
    { providers: [dependingOn('GONE', PrototypeScope())] },
    /Dependent[\s\S]*GONE/,
  ],
  [
    'a missing dependency, at its own index',
    { providers: [dependingOn('GONE')] },
    /"GONE" at index \[0\]/,
  ],
  [
    'a forgotten @InjectRequest()',
    { providers: [Tenant, Untyped] },
    /^Parameter 1 of Untyped .* an interface.*\n.*@InjectRequest\(\)/,
  ],
  [
    'a property whose type is erased',
    { providers: [UntypedProperty] },
    /^The property "request" of UntypedProperty has a type that is gone/,
  ],
  [
    'preloading a prototype',
    { controllers: [PreloadsPrototype], providers: [Sheet] },
    /^PreloadsPrototype.show\(\) preloads Sheet, a prototype.*\nTake it with @Resolve/,
  ],
  [
    "a read in a singleton's constructor",
    { providers: [ReadAtBoot, ReadsAtBoot] },
    /In a constructor, keep the proxy and read it in a method/,
  ],
  [
    'advice whose only method is misspelt',
    { providers: [Advice] },
    /^Advice has @ControllerAdvice\(\), but no method.*\n.*beforeBodyWrite\(\)/,
  ],
  [
    'an unknown scope',
    { providers: [Star] },
    /^Star is in the scope "galaxy".*\n.*forRoot\(\{ scopes \}\)/,
  ],
  [
    'a scoped controller',
    { controllers: [ScopedController] },
    /^ScopedController is a controller.*\nKeep ScopedController a singleton/,
  ],
  ['scoped middleware', { imports: [UsesScopedMiddleware] }, /^ScopedMiddleware is middleware/],
  ['a lifecycle hook', { providers: [Hooked] }, /^Hooked .* onModuleInit\(\)\.\nUse onScopeInit/],
  [
    'an ObjectProvider of nothing',
    { providers: [UsesProvider] },
    /^UsesProvider has @InjectProvider\(UNKNOWN\).*\n.*optional/,
  ],
  ['a second forRoot', { imports: [SecondRoot] }, /set up 2 times.*\n.*keep one/],
  [
    'a bare import',
    { options: null, imports: [ScopeModule] },
    /imported bare.*\nImport ScopeModule.forRoot/,
  ],
  [
    'a scoped bean with no module',
    { options: null, providers: [dependingOn('X'), { provide: 'X', useValue: 1 }] },
    /^Dependent is request-scoped.*\nAdd ScopeModule.forRoot/,
  ],
  [
    '@CurrentUser() with no module',
    { options: null, controllers: [UsesUser] },
    /^UsesUser uses @CurrentUser\(\).*\nAdd ScopeModule.forRoot/,
  ],
  [
    '@InjectId() with no module',
    { options: null, controllers: [UsesId] },
    /^UsesId uses @InjectId\(\)/,
  ],
  [
    'advice with no module',
    { options: null, providers: [Advice] },
    /^Advice uses @ControllerAdvice\(\)/,
  ],
  [
    '@InjectRequest() with no module',
    { options: null, providers: [UsesRequest] },
    /UsesRequest[\s\S]*needs ScopeModule.forRoot/,
  ],
  [
    'an unknown option',
    { options: { abortGrase: 1 } as any },
    /no option "abortGrase"\. Its options are: .*abortGrace/,
  ],
  [
    'a negative duration',
    { options: { shutdownTimeout: -1 } },
    /"shutdownTimeout" must be a number of milliseconds/,
  ],
  [
    'a bad lateAccess',
    { options: { lateAccess: 'yes' as any } },
    /"lateAccess" must be 'throw' or 'allow', but is 'yes'/,
  ],
  [
    'a limit as text',
    { options: { body: { cacheLimit: '1mb' as any } } },
    /"cacheLimit" must be a whole number/,
  ],
  [
    'a bad header name',
    { options: { requestId: { header: 'x id' } } },
    /"header" must be the name of a header/,
  ],
  [
    'trust with no header',
    { options: { requestId: { trustIncoming: true } } },
    /"trustIncoming", but no "header"/,
  ],
  [
    "a built-in scope's name",
    { options: { scopes: { request: keyedScope({ key: () => 'k' }) } } },
    /"request" is a built-in scope/,
  ],
  [
    'a scope with no current()',
    { options: { scopes: { odd: {} as any } } },
    /the scope "odd" must be an object with a current\(\)/,
  ],
  [
    'a currentUser that nobody provides',
    { options: { currentUser: 'USERS' } },
    /currentUser option needs USERS/,
  ],
  [
    'a currentUser with no method',
    { options: { currentUser: 'U' }, providers: [{ provide: 'U', useValue: {} }] },
    /Give it a resolveUser/,
  ],
];

onBothAdapters('boot', (adapter) => {
  it.each(mistakes)('fails for %s', async (_name, spec, message) => {
    expect((await failureOf(() => boot(adapter, spec))).message).toMatch(message);
  });
});

it.each<[object, RegExp]>([
  [{}, /exactly one of "useClass" and "useFactory"/],
  [{ useClass: Native, inject: [] }, /"inject" is for "useFactory"/],
  [{ useClass: Native, ttl: 5 }, /"ttl" is for the refresh scope/],
  [{ useClass: Native, scope: 'prototype', eager: true }, /Remove "eager"/],
  [{ useClass: Native, provide: undefined }, /circular import/],
])('refuses scopedProvider(%j)', (options, message) => {
  const declare = () => scopedProvider({ provide: 'T', scope: 'request', ...options });
  expect(declare).toThrow(ScopeError);
  expect(declare).toThrow(message);
});
