import { Controller, Inject, type Type } from '@nestjs/common';
import { Args, Mutation, Resolver } from '@nestjs/graphql';
import { MessagePattern, Payload } from '@nestjs/microservices';
import { MessageBody, SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { lastValueFrom } from 'rxjs';
import type { Adapter, AppSpec } from '../../support/app.js';
import { bootGateways, type Library } from './gateways.js';
import { bootGraphQL } from './graphql.js';
import { bootHybrid, bootMicroservice } from './microservices.js';

/** One handler, in no transport's terms. It takes a string and replies with one. */
export interface Handler extends AppSpec {
  /** Provided, injected into the handler's class, and given to `handle`. */
  bean: Type;
  handle: (bean: any, data: any, ...parameters: any[]) => unknown;
  decorators?: any[];
  /** Decorators for the parameters after the payload. */
  parameters?: ParameterDecorator[];
  payloadType?: Type;
}

export interface Running {
  logs: string[];
  call: (data?: string) => Promise<{ value?: string; error?: any }>;
}

export type Start = (handler: Handler) => Promise<Running>;

function specFor(
  handler: Handler,
  list: 'controllers' | 'providers',
  [onClass, onMethod, onPayload]: [any, any, ParameterDecorator],
): AppSpec {
  const { bean, handle, decorators = [], parameters = [], payloadType = String } = handler;
  class Handlers {
    constructor(@Inject(bean) private readonly bean: unknown) {}
    run(data: unknown, ...rest: unknown[]) {
      return handle(this.bean, data, ...rest);
    }
  }
  const { prototype } = Handlers;
  const types = [payloadType, ...parameters.map(() => Object)];
  Reflect.defineMetadata('design:paramtypes', types, prototype, 'run');
  [onPayload, ...parameters].forEach((decorate, index) => decorate(prototype, 'run', index));
  const descriptor = Object.getOwnPropertyDescriptor(prototype, 'run');
  Reflect.decorate([onMethod, ...decorators], prototype, 'run', descriptor);
  onClass(Handlers);
  const spec = { ...handler, providers: [bean, ...(handler.providers ?? [])] };
  return { ...spec, [list]: [...(spec[list] ?? []), Handlers] };
}

const overMessages =
  (start: (spec: AppSpec) => Promise<{ logs: string[]; client: any }>): Start =>
  async (handler) => {
    const { logs, client } = await start(
      specFor(handler, 'controllers', [Controller(), MessagePattern('run'), Payload()]),
    );
    return {
      logs,
      call: (data = 'data') =>
        lastValueFrom<string>(client.send('run', data)).then(
          (value) => ({ value }),
          (error) => ({ error }),
        ),
    };
  };

const overGateway =
  (library: Library, adapter: Adapter): Start =>
  async (handler) => {
    const marks = [WebSocketGateway(), SubscribeMessage('run'), MessageBody()] as const;
    const app = await bootGateways(library, specFor(handler, 'providers', [...marks]), adapter);
    const { ask } = await app.connect();
    return {
      logs: app.logs,
      async call(data = 'data') {
        const answer = await ask('run', data);
        return answer.event === 'exception' ? { error: answer.data } : { value: answer };
      },
    };
  };

const overGraphQL =
  (adapter: Adapter, way: 'http' | 'batch' | 'socket'): Start =>
  async (handler) => {
    const app = await bootGraphQL(
      adapter,
      { typeDefs: 'type Query { none: Int } type Mutation { run(data: String): String }' },
      specFor(handler, 'providers', [Resolver(), Mutation('run'), Args('data')]),
    );
    const send = {
      http: app.query,
      batch: async (query: string) => [(await app.batch([query])).body].flat()[0],
      socket: app.connect().query,
    }[way];
    return {
      logs: app.logs,
      async call(data = 'data') {
        const body = await send(`mutation { run(data: "${data}") }`);
        return body.data?.run ? { value: body.data.run } : { error: body.errors?.[0] ?? body };
      },
    };
  };

export const overRedis = (port: () => number) =>
  overMessages((spec) => bootMicroservice(spec, port()));

/** Every transport that has guards, pipes, interceptors and filters, and needs no Redis. */
export const transports: Record<string, Start> = {
  'a TCP microservice': overMessages(bootMicroservice),
  'a hybrid application': overMessages(bootHybrid),
  'socket.io': overGateway('socket.io', 'express'),
  ws: overGateway('ws', 'fastify'),
  'GraphQL on Express': overGraphQL('express', 'http'),
  'GraphQL on Fastify': overGraphQL('fastify', 'http'),
  'GraphQL in a batch': overGraphQL('express', 'batch'),
  'GraphQL over a socket': overGraphQL('express', 'socket'),
};
