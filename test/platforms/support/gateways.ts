import { WsAdapter } from '@nestjs/platform-ws';
import { once } from 'node:events';
import { io } from 'socket.io-client';
import { onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { type Adapter, type AppSpec, boot } from '../../support/app.js';
import { inbox } from './inbox.js';

export type Library = 'socket.io' | 'ws';

type Headers = Record<string, string>;

/** Nest 11 emits a gateway's errors on the server's own ws socket, where Nest 12 sends them. */
class ReportingWsAdapter extends WsAdapter {
  override bindClientConnect(server: any, callback: any) {
    super.bindClientConnect(server, (client: any, ...rest: unknown[]) => {
      if (client.listenerCount('exception') === 0) {
        client.on('exception', (data: unknown) =>
          client.send(JSON.stringify({ event: 'exception', data })),
        );
      }
      callback(client, ...rest);
    });
  }
}

async function overSocketIo(url: string, extraHeaders: Headers, hear: (message: any) => void) {
  const socket = io(url, { transports: ['websocket'], reconnection: false, extraHeaders });
  socket.onAny((event, data) => hear({ event, data }));
  const closed = new Promise((resolve) => socket.once('disconnect', resolve));
  await once(socket as any, 'connect');
  return {
    emit: (event: string, data?: unknown) => void socket.emit(event, data, hear),
    leave: () => void socket.close(),
    closed,
  };
}

async function overWs(url: string, headers: Headers, hear: (message: any) => void) {
  const socket = new WebSocket(url, { headers });
  socket.on('message', (bytes: Buffer) => hear(JSON.parse(bytes.toString())));
  const closed = new Promise((resolve) => socket.once('close', resolve));
  await once(socket, 'open');
  return {
    emit: (event: string, data?: unknown) => socket.send(JSON.stringify({ event, data })),
    leave: () => socket.close(),
    closed,
  };
}

/** Boots an application with gateways. A client hears replies as they are, and events as `{ event, data }`. */
export async function bootGateways(library: Library, spec: AppSpec, adapter: Adapter = 'express') {
  const booted = await boot(adapter, {
    ...spec,
    setup(app) {
      if (library === 'ws') app.useWebSocketAdapter(new ReportingWsAdapter(app));
      return spec.setup?.(app);
    },
  });
  async function connect(headers: Headers = {}) {
    const { put, next } = inbox();
    const socket = await (library === 'ws' ? overWs : overSocketIo)(booted.url, headers, put);
    onTestFinished(socket.leave);
    const ask = (event: string, data?: unknown) => (socket.emit(event, data), next());
    return { ...socket, next, ask };
  }
  return { ...booted, connect };
}
