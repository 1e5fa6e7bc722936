import type { ModulesContainer } from '@nestjs/core';
import type { Application } from '../context/application.js';
import { isObject } from '../context/awaitable.js';
import { openContext } from '../context/open-context.js';
import type { Method } from '../context/wrap-method.js';
import type { RouteTable } from '../routes/route-table.js';
import { serveMessage } from './serve-message.js';
import { translatingTo } from './transport-errors.js';

interface Server {
  addHandler(
    pattern: unknown,
    handler: Method,
    isEventHandler?: boolean,
    extras?: unknown,
  ): unknown;
  getHandlers(): ReadonlyMap<unknown, unknown>;
}

/** `context.request` for a message or an event. It has the shape of Nest's own `RequestContext`. */
export interface MessageRequest<TData = unknown, TContext = unknown> {
  /** The pattern of the handler. */
  readonly pattern: unknown;
  /** The payload. */
  readonly data: TData;
  /** The transport's context, as `@Ctx()` gives it. */
  readonly context: TContext;
  /** What a guard has put on `context.user`. It never comes from the payload. */
  readonly user: unknown;
  /** `pattern`. */
  getPattern(): unknown;
  /** `data`. */
  getData(): TData;
  /** `context`. */
  getContext(): TContext;
}

function requestFor(pattern: unknown, data: unknown, context: unknown): MessageRequest {
  return {
    pattern,
    data,
    context,
    get user(): unknown {
      return isObject(context) ? context.user : undefined;
    },
    getPattern: () => pattern,
    getData: () => data,
    getContext: () => context,
  };
}

/** Opens a context around each message and event, guards and filters included. */
export function mountMicroservices(
  app: Application,
  modules: ModulesContainer,
  routes: RouteTable,
): void {
  modules.getRpcTargetRegistry<Server>().subscribe((server) => {
    routes.prepare('rpc', translatingTo('@nestjs/microservices', 'RpcException'));
    const addHandler = server.addHandler.bind(server);
    server.addHandler = (pattern, handler, isEventHandler, extras): unknown => {
      // An event's further handlers are chained to its first, and run in that one's context.
      let chained = false;
      // A proxy, since Nest writes the chain on the function that it is given and reads it on its own.
      const scoped = new Proxy(handler, {
        apply(target, self, args: unknown[]): unknown {
          if (chained) return target.apply(self, args);
          const context = openContext({
            app,
            transport: 'rpc',
            request: requestFor(pattern, args[0], args[1]),
          });
          return serveMessage(context, () => target.apply(self, args));
        },
      });
      const known = server.getHandlers().size;
      const result = addHandler(pattern, scoped, isEventHandler, extras);
      chained = isEventHandler === true && server.getHandlers().size === known;
      return result;
    };
  });
}
