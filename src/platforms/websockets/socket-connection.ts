import type { IncomingHttpHeaders } from 'node:http';
import { of } from 'rxjs';
import type { Application } from '../../context/application.js';
import { BeanStore } from '../../beans/store/bean-store.js';
import type { Context } from '../../context/context.js';
import { openContext } from '../../context/open-context.js';
import { CONNECTION_STORE } from '../../scopes/connection.scope.js';
import { type Delivery, INTERNAL_ERROR, serveMessage } from '../messages/serve-message.js';

/** `context.request` in a gateway. */
export interface SocketRequest<TClient = unknown, TData = unknown> {
  /** The socket. */
  readonly client: TClient;
  /** The name of the message, or `handleConnection` or `handleDisconnect`. */
  readonly pattern: unknown;
  /** The payload. */
  readonly data: TData;
  /** The headers of the handshake. */
  readonly headers: IncomingHttpHeaders;
  /** The `user` of the socket, of its `data`, or of its handshake. It never comes from the payload. */
  readonly user: unknown;
}

interface Handshake {
  readonly headers?: IncomingHttpHeaders;
  readonly user?: unknown;
}

/** What engine.io, under socket.io, sends a socket's packets over. */
interface Transport {
  readonly writable: boolean;
  discard(): void;
  close(): void;
}

/** What the sockets of socket.io and ws have between them. */
interface Client {
  readonly user?: unknown;
  readonly data?: { readonly user?: unknown };
  readonly handshake?: Handshake;
  readonly request?: Handshake;
  readonly conn?: { readonly transport?: Transport; close(): void };
  terminate?(): void;
  close?(): void;
}

const MESSAGE: Delivery = {
  kind: 'reply',
  refusal: of({ event: 'exception', data: INTERNAL_ERROR }),
  senderHasLeft: ({ outcome }) => outcome.aborted,
};

/** Milliseconds that a socket.io client has at shutdown to fetch what was sent to it. */
const LAST_POLL = 250;

const HOOK: Delivery = { ...MESSAGE, kind: 'hook' };

/** One WebSocket connection: its beans, and the contexts of its messages. */
export class SocketConnection {
  readonly #store = new BeanStore();
  readonly #running = new Set<Context>();
  #markClosed!: () => void;
  /** Resolves once `handleDisconnect` and all messages have ended, and the beans are disposed. */
  readonly closed = new Promise<void>((resolve) => (this.#markClosed = resolve));

  constructor(
    private readonly app: Application,
    private readonly client: Client,
    private readonly upgrade: Handshake | undefined,
  ) {}

  get hasBeans(): boolean {
    return this.#store.entries.size > 0;
  }

  serveMessage(pattern: unknown, data: unknown, handle: () => unknown): unknown {
    return serveMessage(this.#open(pattern, data), MESSAGE, handle);
  }

  serveHook(name: string, handle: () => unknown): unknown {
    return serveMessage(this.#open(name, undefined), HOOK, handle);
  }

  #open(pattern: unknown, data: unknown): Context {
    const { client, upgrade } = this;
    const request: SocketRequest = {
      client,
      pattern,
      data,
      headers: (client.handshake ?? upgrade)?.headers ?? {},
      get user(): unknown {
        return (
          client.user ??
          client.data?.user ??
          client.handshake?.user ??
          (client.request ?? upgrade)?.user
        );
      },
    };
    const context = openContext({ app: this.app, transport: 'ws', request });
    context.setSlot(CONNECTION_STORE, this.#store).leaseFor(context);
    this.#running.add(context);
    void context.ended().then(() => this.#running.delete(context));
    return context;
  }

  /** Called ahead of the gateways' `handleDisconnect`, which follow within this turn. */
  onDisconnect(): void {
    // A message that has been answered is not cut short, though its background work goes on.
    for (const context of this.#running) if (context.lifetime.foregroundRunning) context.abort();
    setImmediate(() => {
      const disposed = this.#store.retire();
      const ended = [...this.#running].map((context) => context.ended());
      void Promise.all([disposed, ...ended]).then(this.#markClosed);
    });
  }

  /** Drops the transport, as closing the server would, so that the client reconnects elsewhere. */
  drop(): void {
    const { client } = this;
    const { conn } = client;
    // A polite close waits for a client that polls, which may never do so again.
    if (conn?.transport?.writable === false) setTimeout(() => cutOff(conn.transport), LAST_POLL);
    else if (conn) conn.close();
    else if (client.terminate) client.terminate();
    else client.close?.();
  }
}

/** Before engine.io 6.6, even `close(true)` on the socket waits for its packets to be fetched. */
function cutOff(transport: Transport | undefined): void {
  transport?.discard();
  transport?.close();
}
