import type { ModulesContainer } from '@nestjs/core';
import { throwError } from 'rxjs';
import type { Application } from '../../context/application.js';
import { isObject } from '../../support/awaitable.js';
import type { Context } from '../../context/context.js';
import { openContext } from '../../context/open-context.js';
import type { Method } from '../../support/wrap-method.js';
import type { RouteTable } from '../../routes/route-table.js';
import { type Delivery, INTERNAL_ERROR, serveMessage } from '../messages/serve-message.js';
import { translatingTo } from '../messages/transport-errors.js';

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

const refusal = throwError(() => ({ ...INTERNAL_ERROR }));

function senderHasLeft({ request }: Context): boolean {
  const { context } = request as unknown as MessageRequest<unknown, TcpContext | undefined>;
  return context?.getSocketRef?.().socket?.destroyed === true;
}

function followsAnother(server: Server, handler: Handler): boolean {
  const leadsToIt = ({ next }: Handler): boolean =>
    next !== undefined && (next === handler || leadsToIt(next));
  return [...server.getHandlers().values()].some(leadsToIt);
}

/** Opens a context around each message and event, guards and filters included. */
export function mountMicroservices(
  app: Application,
  modules: ModulesContainer,
  routes: RouteTable,
): void {
  let mistake: { readonly error: unknown } | undefined;
  modules.getRpcTargetRegistry<Server>().subscribe((server) => {
    try {
      routes.prepare('rpc', translatingTo('@nestjs/microservices', 'RpcException'));
    } catch (error) {
      // RxJS would throw it on a later turn, with the server already listening.
      mistake = { error };
    }
    const addHandler = server.addHandler.bind(server);
    server.addHandler = (pattern, handler, isEventHandler, extras): unknown => {
      if (mistake) throw mistake.error;
      const kind = isEventHandler ? 'event' : 'reply';
      const delivery: Delivery = { kind, refusal, senderHasLeft };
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
          return serveMessage(context, delivery, () => target.apply(self, args));
        },
      });
      const result = addHandler(pattern, scoped, isEventHandler, extras);
      chained = kind === 'event' && followsAnother(server, scoped);
      return result;
    };
  });
}
