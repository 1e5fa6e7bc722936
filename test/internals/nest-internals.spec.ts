// One test for each thing that src/internals assumes, against the installed packages.
import {
  Body,
  Catch,
  ClassSerializerInterceptor,
  Controller,
  createParamDecorator,
  Get,
  Header,
  HttpCode,
  Inject,
  Injectable,
  Module,
  Next,
  Optional,
  Param,
  ParseArrayPipe,
  Patch,
  Query,
  Redirect,
  Render,
  Res,
  Scope,
  SerializeOptions,
  Sse,
  UseFilters,
  UseGuards,
  UseInterceptors,
  UsePipes,
} from '@nestjs/common';
import {
  ApplicationConfig,
  ContextIdFactory,
  ModuleRef,
  ModulesContainer,
  Reflector,
} from '@nestjs/core';
import {
  AbstractGraphQLDriver,
  Args,
  GraphQLSchemaHost,
  Query as GraphQLQuery,
  ResolveField,
  ResolveReference,
} from '@nestjs/graphql';
import { EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import { MessageBody, SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { Exclude, Expose, Type } from 'class-transformer';
import { IsInt, validateSync } from 'class-validator';
import { describe, expect, it, vi } from 'vitest';
import { initLast } from '../../src/internals/nest/boot.js';
import * as classTransformer from '../../src/internals/class-transformer.js';
import * as classValidator from '../../src/internals/class-validator.js';
import * as nestClasses from '../../src/internals/nest/classes.js';
import * as nestContainer from '../../src/internals/nest/container.js';
import * as nestFilters from '../../src/internals/nest/filters.js';
import * as nestGraphql from '../../src/internals/nest/graphql.js';
import * as nestHandlers from '../../src/internals/nest/handlers.js';
import * as nestParameters from '../../src/internals/nest/parameters.js';
import * as nestSerializer from '../../src/internals/nest/serializer.js';
import { compile } from '../support/app.js';
import { nest } from '../support/versions.js';

const internals = {
  ...classTransformer,
  ...classValidator,
  ...nestClasses,
  ...nestContainer,
  ...nestFilters,
  ...nestGraphql,
  ...nestHandlers,
  ...nestParameters,
  ...nestSerializer,
};

const methodOf = (type: any, name: string) => type.prototype[name];

async function containerOf(spec: object) {
  const booted = await compile({ options: null, ...spec });
  const modules = internals.modulesIn(booted.module.get(ModulesContainer));
  const nodeOf = (token: unknown) =>
    modules.map((each) => each.providers.get(token) ?? each.controllers.get(token)).find(Boolean)!;
  return { ...booted, modules, nodeOf };
}

describe('the container', () => {
  @Injectable()
  class Leaf {}
  @Injectable()
  class Branch {
    @Inject('VALUE') value: unknown;
    constructor(readonly leaf: Leaf) {}
  }
  @Injectable({ scope: Scope.REQUEST })
  class PerRequest {}
  const providers = [
    Leaf,
    Branch,
    PerRequest,
    { provide: 'VALUE', useValue: 1 },
    { provide: 'ALIAS', useExisting: Leaf },
  ];

  it('describes each provider and what was injected into it', async () => {
    const { module, nodeOf } = await containerOf({ providers });
    const branch = nodeOf(Branch);
    expect([branch.token, branch.metatype, branch.instance, internals.isBuilt(branch)]).toEqual([
      Branch,
      Branch,
      module.get(Branch),
      true,
    ]);
    expect(internals.injectedInto(branch).map(({ token }) => token)).toEqual([Leaf, 'VALUE']);
    expect([nodeOf('ALIAS').isAlias, nodeOf('ALIAS').inject]).toEqual([true, [Leaf]]);
    expect([branch.isDependencyTreeStatic(), nodeOf(PerRequest).isDependencyTreeStatic()]).toEqual([
      true,
      false,
    ]);
    expect(internals.moduleRefOf(branch.host).get(Leaf)).toBe(module.get(Leaf));
  });

  it('takes a class with static provide and useFactory for a factory provider', async () => {
    class Static {
      static provide = 'MADE';
      static inject = [Leaf];
      static useFactory = (leaf: Leaf) => ({ leaf });
    }
    expect(
      (await containerOf({ providers: [Leaf, Static] })).module.get('MADE').leaf,
    ).toBeInstanceOf(Leaf);
  });

  it("builds per-request instances through a node's metatype, and keeps them by request", async () => {
    const { module, nodeOf } = await containerOf({ providers });
    internals.adaptFutureInstances(nodeOf(PerRequest), (instance) =>
      Object.assign(instance, { adapted: true }),
    );
    const contextId = ContextIdFactory.create();
    const byRequest = vi.spyOn(ContextIdFactory, 'getByRequest').mockReturnValue(contextId);
    const instance = await module.resolve(PerRequest, contextId);

    expect([instance instanceof PerRequest, instance]).toEqual([true, { adapted: true }]);
    expect(internals.instanceForRequest(nodeOf(PerRequest), {})).toBe(instance);
    byRequest.mockRestore();
  });

  it('orders lifecycle hooks by the distance of modules', async () => {
    const events: string[] = [];
    class Hooks {
      onModuleInit = () => events.push(`init ${this.constructor.name}`);
      onModuleDestroy = () => events.push(`destroy ${this.constructor.name}`);
    }
    @Module({})
    class Inner extends Hooks {}
    @Module({ imports: [Inner] })
    class Outer extends Hooks {}
    const { module, nodeOf, close } = await containerOf({ imports: [Outer] });
    initLast(nodeOf(Inner).host);
    await module.init();
    await close();
    const destroyed = nest >= 11 ? events.slice(2) : events.slice(2).sort();
    expect([...events.slice(0, 2), ...destroyed]).toEqual([
      'init Outer',
      'init Inner',
      'destroy Inner',
      'destroy Outer',
    ]);
  });

  it("runs a handler's filters, the last declared one first", async () => {
    const caught: string[] = [];
    const filter = (name: string, type: any) => {
      @Catch(type)
      class Named {
        catch() {
          caught.push(name);
        }
      }
      return Named;
    };
    @Controller()
    @UseFilters(filter('class', Error))
    class Handlers {
      @UseFilters(filter('first', TypeError), filter('last', TypeError)) handle() {}
    }
    const { module, nodeOf } = await containerOf({ controllers: [Handlers] });
    const app = {
      moduleRef: module.get(ModuleRef),
      config: module.get(ApplicationConfig),
      adapter: {} as any,
    };
    const handler = { node: nodeOf(Handlers), method: methodOf(Handlers, 'handle') };
    for (const error of [new TypeError(), new Error()])
      internals.runExceptionFilters(app, handler, error, new internals.ExecutionContextHost([]));
    expect(caught).toEqual(['last', 'class']);
    const narrow = filter('narrow', TypeError);
    expect([narrow, new narrow(), {}].map((each) => internals.catches(each, new Error()))).toEqual([
      false,
      false,
      true,
    ]);
  });

  it('offers one ExternalContextCreator, and names the schema host of GraphQL', async () => {
    const { module, nodeOf } = await containerOf({ providers: [GraphQLSchemaHost, Leaf] });
    expect(internals.isGraphQLDriver({ token: AbstractGraphQLDriver } as any)).toBe(true);
    expect(module.get(internals.ExternalContextCreator)).toBeInstanceOf(
      internals.ExternalContextCreator,
    );
    expect(
      [GraphQLSchemaHost, Leaf].map((token) => internals.isGraphQLSchemaHost(nodeOf(token))),
    ).toEqual([true, false]);
  });
});

describe('metadata', () => {
  class Dto {}
  const custom = () => 1;
  const pipe = { transform() {} };
  const [guard, interceptor, filter] = [
    { canActivate: () => true },
    { intercept() {} } as any,
    { catch() {} },
  ];

  @WebSocketGateway()
  class Handlers {
    @Patch()
    @HttpCode(202)
    @Header('a', 'b')
    @UseGuards(guard)
    @UseInterceptors(interceptor)
    @UsePipes(pipe)
    @UseFilters(filter)
    http(
      @Body('key', pipe) _body: Dto,
      @Query() _query: object,
      @Param() _params: object,
      @(createParamDecorator(custom)()) _custom: string,
    ) {}
    @Get() own(@Res() _response: unknown) {}
    @Get() next(@Next() _next: unknown) {}
    @Get() passthrough(@Res({ passthrough: true }) _response: unknown) {}
    @Get() @Redirect() redirect() {}
    @Get() @Render('page') view() {}
    @Sse() events() {}
    @MessagePattern('a') message(@Payload() _payload: Dto) {}
    @EventPattern('a') event() {}
    @SubscribeMessage('a') socket(@MessageBody() _payload: Dto) {}
    @GraphQLQuery(() => String) query(@Args('a', { type: () => String }) _argument: string) {}
    @ResolveField('field', () => String) field() {}
    @ResolveReference() reference() {}
  }
  const having = (test: (method: object, name: string) => boolean) =>
    Object.getOwnPropertyNames(Handlers.prototype).filter(
      (name) => name !== 'constructor' && test(methodOf(Handlers, name), name),
    );

  it('marks each kind of handler, and gateways', () => {
    const ofKind = (kind: internals.HandlerKind) =>
      having((method) => internals.isHandler(kind, method));
    expect(ofKind('http')).toEqual([
      'http',
      'own',
      'next',
      'passthrough',
      'redirect',
      'view',
      'events',
    ]);
    expect([ofKind('rpc'), ofKind('ws'), ofKind('graphql')]).toEqual([
      ['message', 'event'],
      ['socket'],
      ['query', 'field', 'reference'],
    ]);
    expect([having(internals.isEventHandler), having(internals.isEventStream)]).toEqual([
      ['event'],
      ['events'],
    ]);
    expect([Handlers, Dto].map(internals.isGateway)).toEqual([true, false]);
  });

  it('says which routes take a body', () => {
    expect(having(internals.takesBody)).toEqual(['http']);
  });

  it('says how a route answers', () => {
    const method = methodOf(Handlers, 'http');
    expect([internals.httpCodeOf(method), internals.responseHeadersOf(method)]).toEqual([
      202,
      [{ name: 'a', value: 'b' }],
    ]);
    expect(having((each, name) => !internals.returnsBody(Handlers, name, each))).toEqual([
      'own',
      'next',
      'redirect',
      'view',
      'events',
    ]);
  });

  it('lists enhancers', () => {
    const kinds = ['guard', 'interceptor', 'pipe', 'filter'] as const;
    expect(kinds.map((kind) => internals.enhancersOf(kind, methodOf(Handlers, 'http')))).toEqual([
      [guard],
      [interceptor],
      [pipe],
      [filter],
    ]);
  });

  it('describes parameters, with payloads and arguments as bodies', () => {
    expect(internals.parametersOf(Handlers, 'http')).toMatchObject([
      { index: 0, kind: 'body', type: Dto, data: 'key', pipes: [pipe] },
      { index: 1, kind: 'url' },
      { index: 2, kind: 'url' },
      { index: 3, kind: 'other', type: String, factory: custom },
    ]);
    expect(
      ['message', 'socket', 'query'].map((name) => internals.parametersOf(Handlers, name)[0]!.kind),
    ).toEqual(['body', 'body', 'body']);
    expect(
      [new ParseArrayPipe({ items: Dto }), new ParseArrayPipe(), pipe].map(internals.arrayPipeOf),
    ).toEqual([{ items: Dto }, {}, undefined]);
  });

  it("lists a class's dependencies", () => {
    @Injectable()
    class Service {
      @Optional() @Inject('PROPERTY') property: unknown;
      constructor(_dto: Dto, @Optional() @Inject('TOKEN') _token: unknown) {}
    }
    expect(internals.declaredDependenciesOf(Service)).toEqual([
      { token: Dto, optional: false },
      { token: 'TOKEN', optional: true },
      { token: 'PROPERTY', optional: true, property: 'property' },
    ]);
  });

  it("holds the class serializer's options", () => {
    @SerializeOptions({ groups: ['admin'] })
    class Serialized {}
    const serializer = new ClassSerializerInterceptor(new Reflector(), { strategy: 'excludeAll' });
    expect(internals.serializerOptionsFor([interceptor, serializer], [Dto, Serialized])).toEqual({
      strategy: 'excludeAll',
      groups: ['admin'],
    });
  });

  it("holds class-validator's validations, and whitelists one of an unknown type", () => {
    class Base {
      @IsInt() count = 1;
    }
    class Derived extends Base {}
    internals.addValidation({
      type: 'unknown',
      target: Derived,
      propertyName: 'extra',
      constraints: [],
    });
    expect(internals.validationsOf(Derived).map(({ propertyName }) => propertyName)).toEqual([
      'extra',
      'count',
    ]);
    expect(
      validateSync(Object.assign(new Derived(), { extra: 1 }), {
        whitelist: true,
        forbidNonWhitelisted: true,
      }),
    ).toEqual([]);
  });

  it("holds class-transformer's nested types and exposed names", () => {
    @Exclude()
    class Outer {
      @Type(() => Dto) @Expose({ name: 'other' }) inner!: Dto[];
    }
    expect([Outer, Dto].map(internals.excludesAll)).toEqual([true, false]);
    const [nested] = internals.ownNestedTypesOf(Outer);
    expect([nested!.propertyName, nested!.reflectedType, nested!.typeFunction!()]).toEqual([
      'inner',
      Array,
      Dto,
    ]);
    expect([
      internals.exposureOf(Outer, 'inner'),
      internals.propertyTypeOf(Outer.prototype, 'inner'),
    ]).toEqual([{ name: 'other' }, Array]);
  });
});
