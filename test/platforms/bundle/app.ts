// An application with a resolver, a microservice and a gateway. It calls each and prints the answers.
// With "monitored" as its argument, every instance is a proxy and every handler is wrapped.
import 'reflect-metadata';
import { ApolloDriver } from '@nestjs/apollo';
import { Catch, Controller, Inject, Module, UseFilters } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { GraphQLModule, Query, ResolveField, Resolver } from '@nestjs/graphql';
import {
  BaseRpcExceptionFilter,
  ClientProxyFactory,
  MessagePattern,
  Transport,
} from '@nestjs/microservices';
import { ExpressAdapter } from '@nestjs/platform-express';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway, WsException } from '@nestjs/websockets';
import { once } from 'node:events';
import { CurrentUser, Preload, RequestScope, ScopeModule } from 'nestjs-spring-scopes';
import { lastValueFrom } from 'rxjs';
import { WebSocket } from 'ws';
import { freePort } from '../../support/redis.js';

const monitored = process.argv[2] === 'monitored';
const host = '127.0.0.1';

/** As Sentry and OpenTelemetry do it: the wrapper gets the metadata and nothing else. */
function wrapperOf(original: any, self?: object) {
  function wrapper(this: unknown, ...args: unknown[]) {
    return original.apply(self ?? this, args);
  }
  for (const key of Reflect.getMetadataKeys(original))
    Reflect.defineMetadata(key, Reflect.getMetadata(key, original), wrapper);
  return wrapper;
}

const Traced: MethodDecorator = (_target, _key, descriptor: any) => {
  if (monitored) descriptor.value = wrapperOf(descriptor.value);
};

/** As @nestjs/observe does it: each method is read as a wrapper that calls the real instance. */
function instanceDecorator(instance: any) {
  if (typeof instance !== 'object' || !instance || instance instanceof Promise) return instance;
  return new Proxy(instance, {
    get(target, key) {
      const value = target[key];
      const isMethod = typeof value === 'function' && !/^class\b/.test(String(value));
      return isMethod && key !== 'constructor' ? wrapperOf(value, target) : value;
    },
  });
}

let built = 0;

@RequestScope()
class Visit {
  readonly serial = ++built;
}

@RequestScope()
class Theme {
  name = '';
  async onScopeInit() {
    this.name = await Promise.resolve('dark');
  }
}

@Resolver('Me')
class Me {
  constructor(
    @Inject(Visit) private readonly visit: Visit,
    @Inject(Theme) private readonly colours: Theme,
  ) {}
  @Query('me') @Traced me(@CurrentUser() name: string) {
    return { name, serial: this.visit.serial };
  }
  @ResolveField('theme') @Preload(Theme) @Traced theme() {
    return this.colours.name;
  }
}

@Catch()
class AsNestWould extends BaseRpcExceptionFilter {}

@Controller()
class Messages {
  constructor(@Inject(Visit) private readonly visit: Visit) {}
  @MessagePattern('serial') @Traced serial() {
    return this.visit.serial;
  }
  @MessagePattern('who') @UseFilters(new AsNestWould()) @Traced who(@CurrentUser() user: string) {
    return user;
  }
}

@Catch(WsException)
class Reporting {
  catch(error: WsException, context: any) {
    context.switchToWs().getClient().send(JSON.stringify(error.getError()));
  }
}

@WebSocketGateway()
class Chat {
  constructor(@Inject(Visit) private readonly visit: Visit) {}
  @SubscribeMessage('serial') @Traced serial() {
    return this.visit.serial;
  }
  @SubscribeMessage('who') @UseFilters(new Reporting()) @Traced who(@CurrentUser() user: string) {
    return user;
  }
}

@Module({
  imports: [
    ScopeModule.forRoot({ strict: true }),
    GraphQLModule.forRoot<any>({
      driver: ApolloDriver,
      playground: false,
      graphiql: false,
      allowBatchedHttpRequests: true,
      typeDefs: 'type Me { name: String, serial: Int, theme: String } type Query { me: Me }',
      context: ({ req }: any) => ({ req: Object.assign(req, { user: req.headers.authorization }) }),
    }),
  ],
  controllers: [Messages],
  providers: [Visit, Theme, Me, Chat],
})
class AppModule {}

async function main() {
  const app = await NestFactory.create(AppModule, new ExpressAdapter(), {
    logger: ['warn', 'error'],
    forceCloseConnections: true,
    ...(monitored && { instrument: { instanceDecorator } }),
  });
  app.useWebSocketAdapter(new WsAdapter(app.getHttpServer()));
  // Nest 10 takes port 0 to mean 3000.
  const port = await freePort();
  app.connectMicroservice({ transport: Transport.TCP, options: { host, port } });
  await app.startAllMicroservices();
  await app.listen(0, host);
  const address = `${host}:${app.getHttpServer().address().port}`;

  const query = { query: '{ me { name serial theme } }' };
  const response = await fetch(`http://${address}/graphql`, {
    method: 'POST',
    headers: { 'content-type': 'application/json', authorization: 'ada' },
    body: JSON.stringify([query, query]),
  });
  const graphql = await response.json();

  const client = ClientProxyFactory.create({ transport: Transport.TCP, options: { host, port } });
  const send = (pattern: string) => lastValueFrom(client.send(pattern, 1)).catch((error) => error);
  const messages = [await send('serial'), await send('who')];

  const socket = new WebSocket(`ws://${address}`);
  await once(socket, 'open');
  async function ask(event: string) {
    socket.send(JSON.stringify({ event }));
    return JSON.parse(String(await once(socket, 'message').then(([bytes]) => bytes)));
  }
  const gateway = [await ask('serial'), await ask('who')];

  console.log(JSON.stringify({ graphql, messages, gateway }));
  socket.close();
  await client.close();
  await app.close();
}

void main();
