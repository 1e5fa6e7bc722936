import type { WebSocketAdapter } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import type { Application } from '../../context/application.js';
import { runInFrame } from '../../context/frame.js';
import { disguiseAs, type Method } from '../../support/wrap-method.js';
import { isGateway } from '../../internals/nest/classes.js';
import { adaptInstances } from '../../routes/enhancers/holding.js';
import type { RouteTable } from '../../routes/route-table.js';
import type { Container } from '../../beans/container.js';
import { SocketConnection } from './socket-connection.js';
import { putOnOwnPrototypes } from '../messages/own-prototype.js';
import { translatingTo } from '../messages/transport-errors.js';

/** Opens a context around each message and connection hook of the application's gateways. */
export class Gateways {
  readonly #connections = new WeakMap<object, SocketConnection>();
  readonly #open = new Set<SocketConnection>();
  readonly #adapters = new WeakSet<WebSocketAdapter>();

  constructor(private readonly app: Application) {}

  /** Hooks `getIoAdapter()`, which Nest calls once all gateways exist and before it reads the first. */
  mount(config: ApplicationConfig, container: Container, routes: RouteTable): void {
    const gateways = container
      .providers()
      .filter(({ metatype, inject }) => !inject && metatype && isGateway(metatype));
    if (gateways.length === 0) return;
    this.app.beforeDisposal.push(() => this.#closeThoseWithBeans());
    let translate: ReturnType<typeof translatingTo> | undefined;
    const getAdapter = config.getIoAdapter.bind(config);
    config.getIoAdapter = (): WebSocketAdapter => {
      const all = routes.prepare('ws', (translate ??= translatingTo('WsException')));
      for (const node of gateways.splice(0)) {
        putOnOwnPrototypes(all.filter((route) => route.node === node));
        adaptInstances(node, (gateway) => this.#wrapHooks(gateway));
      }
      const adapter = getAdapter();
      if (adapter && !this.#adapters.has(adapter)) this.#wrapAdapter(adapter);
      return adapter;
    };
  }

  #wrapAdapter(adapter: WebSocketAdapter): void {
    this.#adapters.add(adapter);
    const bindConnect = adapter.bindClientConnect.bind(adapter);
    const bindMessages = adapter.bindMessageHandlers.bind(adapter);
    adapter.bindClientConnect = (server, connect: Method): unknown =>
      bindConnect(server, (client: object, ...rest: unknown[]) =>
        // The socket's listeners must not inherit whatever context its upgrade arrived in.
        runInFrame(undefined, () => {
          this.#track(adapter, client, rest[0] as object | undefined);
          return connect(client, ...rest);
        }),
      );
    adapter.bindMessageHandlers = (client: object, handlers, transform): unknown => {
      const scoped = handlers.map((handler) => {
        const callback = handler.callback as Method;
        const serve = (...args: unknown[]): unknown =>
          this.#connectionOf(client).serveMessage(handler.message, args[0], () =>
            callback(...args),
          );
        return { ...handler, callback: serve as typeof handler.callback };
      });
      return bindMessages(client, scoped, transform);
    };
  }

  /** Gateways that share a server share its clients, and so their connection beans. */
  #track(adapter: WebSocketAdapter, client: object, upgrade: object | undefined): void {
    if (this.#connections.has(client)) return;
    const connection = new SocketConnection(this.app, client, upgrade);
    this.#connections.set(client, connection);
    if (!adapter.bindClientDisconnect) return;
    this.#open.add(connection);
    adapter.bindClientDisconnect(client, () => connection.onDisconnect());
    void connection.closed.then(() => this.#open.delete(connection));
  }

  #connectionOf(client: object): SocketConnection {
    return this.#connections.get(client)!;
  }

  #wrapHooks(gateway: object): void {
    for (const name of ['handleConnection', 'handleDisconnect']) {
      const hook = Reflect.get(gateway, name) as Method | undefined;
      if (typeof hook !== 'function') continue;
      const connections = this.#connections;
      const scoped = disguiseAs(hook, function (this: unknown, ...args: unknown[]): unknown {
        const connection = connections.get(args[0] as object);
        const call = (): unknown => hook.apply(this, args);
        return connection ? connection.serveHook(name, call) : call();
      });
      Reflect.defineProperty(gateway, name, { value: scoped, configurable: true, writable: true });
    }
  }

  /** Nest closes sockets after beans are disposed, and `handleDisconnect` would find its own gone. */
  #closeThoseWithBeans(): Promise<unknown> {
    const closing = [...this.#open].filter(({ hasBeans }) => hasBeans);
    for (const connection of closing) connection.drop();
    return Promise.all(closing.map(({ closed }) => closed));
  }
}
