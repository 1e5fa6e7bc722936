import type { ModulesContainer } from '@nestjs/core';
import { throwError } from 'rxjs';
import type { Application } from '../../context/application.js';
import { currentContext } from '../../context/frame.js';
import { openContext } from '../../context/open-context.js';
import { modulesIn } from '../../internals/nest/container.js';
import { isHandler } from '../../internals/nest/handlers.js';
import { announcesServers, onEachServer } from '../../internals/nest/microservices.js';
import { methodsOf, type RouteTable } from '../../routes/route-table.js';
import { classOf } from '../../beans/container.js';
import type { Method } from '../../support/wrap-method.js';
import { warnAtBoot } from '../messages/boot-warning.js';
import { requireHandlerBinder } from '../messages/optional-peers.cjs';
import { putOnOwnPrototypes } from '../messages/own-prototype.js';
import { type Delivery, INTERNAL_ERROR, serveMessage } from '../messages/serve-message.js';
import { type ErrorReply, translatingTo } from '../messages/transport-errors.js';
import { isGrpcCall, tieCallToContext } from './grpc-call.js';
import { withGrpcCode } from './grpc-status.js';
import { serveStreamCall } from './grpc-stream-call.js';
import { requestFor } from './message-request.js';

export type { MessageRequest } from './message-request.js';

interface Server {
  addHandler(
    pattern: unknown,
    handler: Method,
    isEventHandler?: boolean,
    extras?: unknown,
  ): unknown;
  getHandlers(): ReadonlyMap<unknown, Handler>;
}

/** Nest links the handlers of one event, and calls only the first. */
type Handler = Method & { readonly next?: Handler };

interface TcpContext {
  getSocketRef?(): { readonly socket?: { readonly destroyed?: boolean } };
}

const refusal = throwError(() => ({ ...INTERNAL_ERROR }));

/** Marks the context of a gRPC call. One application may serve the same handler over TCP too. */
const OVER_GRPC = Symbol('a gRPC call');

/** Opens a context around each message and event, guards and filters included. */
export function mountMicroservices(
  app: Application,
  modules: ModulesContainer,
  routes: RouteTable,
): void {
  let mistake: { readonly error: unknown } | undefined;
  let prepared = false;
  const prepare = (): void => {
    prepared = true;
    const all = routes.prepare('rpc', translatingTo('RpcException', forTransport));
    if (!announcesServers(modules)) putOnOwnPrototypes(all);
  };
  const hooked = onEachServer<Server>(modules, requireHandlerBinder, (server) => {
    try {
      if (!prepared) prepare();
    } catch (error) {
      // RxJS would throw it on a later turn, with the server already listening.
      mistake = { error };
    }
    const addHandler = server.addHandler.bind(server);
    server.addHandler = (pattern, handler, isEventHandler, extras): unknown => {
      if (mistake) throw mistake.error;
      const kind = isEventHandler ? 'event' : 'reply';
      // An event's further handlers are chained to its first, and run in that one's context.
      let chained = false;
      // A proxy, since Nest writes the chain on the function that it is given and reads it on its own.
      const scoped = new Proxy(handler, {
        apply: (target, self, args: unknown[]): unknown =>
          chained
            ? target.apply(self, args)
            : serve(app, pattern, kind, args, (given) => target.apply(self, given)),
      });
      const result = addHandler(pattern, scoped, isEventHandler, extras);
      chained = kind === 'event' && followsAnother(server, scoped);
      return result;
    };
  });
  if (!hooked) warnOfHandlers(app, modules);
}

/** `args` are `(data, context)`. gRPC gives `(data, metadata, call)`, or `(call, callback?)` for a raw call. */
function serve(
  app: Application,
  pattern: unknown,
  kind: Delivery['kind'],
  args: unknown[],
  handle: (args: unknown[]) => unknown,
): unknown {
  const [data, second] = args;
  const context = openContext({
    app,
    transport: 'rpc',
    request: requestFor(pattern, data, second),
  });
  const call = args.find(isGrpcCall);
  if (call) tieCallToContext(context.setSlot(OVER_GRPC, call), context);
  if (call && call === data) {
    return serveStreamCall(context, call, second as Method | undefined, (callback) =>
      handle(callback ? [call, callback] : args),
    );
  }
  const senderHasLeft = (): boolean =>
    call?.cancelled ??
    (second as TcpContext | undefined)?.getSocketRef?.().socket?.destroyed === true;
  return serveMessage(context, { kind, refusal, senderHasLeft }, () => handle(args));
}

function forTransport(reply: ErrorReply): object {
  return currentContext()?.slot(OVER_GRPC) ? withGrpcCode(reply) : reply;
}

function followsAnother(server: Server, handler: Handler): boolean {
  const leadsToIt = ({ next }: Handler): boolean =>
    next !== undefined && (next === handler || leadsToIt(next));
  return [...server.getHandlers().values()].some(leadsToIt);
}

function warnOfHandlers(app: Application, modules: ModulesContainer): void {
  const controllers = modulesIn(modules).flatMap((module) => [...module.controllers.values()]);
  for (const type of controllers.map((node) => classOf(node))) {
    if (!type || !methodsOf(type).some(([, method]) => isHandler('rpc', method))) continue;
    warnAtBoot(
      app,
      `The message handlers of ${type.name} get no context, since this @nestjs/core does not announce ` +
        'its microservices, and @nestjs/microservices could not be loaded.\n' +
        'Make that package resolvable from nestjs-spring-scopes, or use Nest 11.1.4 or later.',
    );
  }
}
