import { Controller, Get, Inject, Injectable, Scope, UseFilters, UseGuards } from '@nestjs/common';
import {
  ConnectedSocket,
  MessageBody,
  SubscribeMessage,
  WebSocketGateway,
} from '@nestjs/websockets';
import { WebSocketsController } from '@nestjs/websockets/web-sockets-controller.js';
import {
  ConnectionScope,
  CurrentUser,
  InjectRequest,
  type Outcome,
  RequestContextHolder,
  runInBackground,
  ScopeError,
  type SocketRequest,
} from 'nestjs-spring-scopes';
import { concatMap, NEVER, of, tap } from 'rxjs';
import { describe, expect, it } from 'vitest';
import { failureOf, gate, signal, times, turns } from '../../support/signals.js';
import { trackedBean } from '../../support/tracked-bean.js';
import { bootGateways, type Library } from '../support/gateways.js';

const current = () => RequestContextHolder.current<SocketRequest<any>>();
const whenClientLeaves = () =>
  new Promise((resolve) => current().signal.addEventListener('abort', resolve));

/** Nest 11 cannot build a gateway for each connection. */
const buildsGatewaysPerConnection = 'createRequestScopedHandler' in WebSocketsController.prototype;

/** A fresh connection-scoped class, and what happened to its instances. */
function connectionBean() {
  const events: string[] = [];
  let count = 0;
  @ConnectionScope()
  class Peer {
    readonly serial = ++count;
    note(what: string) {
      events.push(`${what} ${this.serial}`);
      return this.serial;
    }
    onScopeDestroy() {
      this.note('disposed');
    }
  }
  return { Peer, events };
}

describe.each<Library>(['socket.io', 'ws'])('a gateway on %s', (library) => {
  type Action = (peer: any, bean: any, ...args: any[]) => unknown;

  async function gatewayWith(actions: { connect?: Action; run?: Action; disconnect?: Action }) {
    const { Peer, events } = connectionBean();
    const { Tracked, disposals } = trackedBean();
    @WebSocketGateway()
    class Gateway {
      constructor(
        @Inject(Peer) private readonly peer: any,
        @Inject(Tracked) private readonly bean: any,
      ) {}
      handleConnection(client: unknown) {
        return actions.connect?.(this.peer, this.bean, client);
      }
      @SubscribeMessage('run') run(@MessageBody() data: unknown, @ConnectedSocket() client: any) {
        return actions.run?.(this.peer, this.bean, data, client);
      }
      handleDisconnect(client: unknown) {
        return actions.disconnect?.(this.peer, this.bean, client);
      }
    }
    @Injectable()
    class Database {
      onModuleDestroy() {
        events.push('module destroyed');
      }
    }
    const booted = await bootGateways(library, { providers: [Peer, Tracked, Gateway, Database] });
    return { ...booted, events, disposals };
  }

  const kick = (client: any) => (library === 'ws' ? client.close() : client.disconnect());

  it('has a context for each message and a connection bean for each socket', async () => {
    const { connect, disposals } = await gatewayWith({
      run: (peer, bean, data) => ({ peer: peer.serial, bean: bean.serial, got: data }),
    });
    const [first, second] = [await connect(), await connect()];
    expect([
      await first.ask('run', { n: 1 }),
      await second.ask('run', 'a bare string'),
      await first.ask('run', null),
      await second.ask('run', 4),
    ]).toEqual([
      { peer: 1, bean: 1, got: { n: 1 } },
      { peer: 2, bean: 2, got: 'a bare string' },
      { peer: 1, bean: 3, got: null },
      { peer: 2, bean: 4, got: 4 },
    ]);
    await expect.poll(disposals).toEqual([1, 1, 1, 1]);
  });

  it('keeps a connection bean from handleConnection to the end of handleDisconnect', async () => {
    const { connect, events, disposals } = await gatewayWith({
      connect: (peer, bean) => peer.note(`connected with bean ${bean.serial}, peer`),
      run: (peer) => peer.note('message'),
      async disconnect(peer, bean) {
        await turns();
        peer.note(`left with bean ${bean.serial}, aborted ${current().signal.aborted}, peer`);
      },
    });
    const socket = await connect();
    await socket.ask('run');
    socket.leave();
    await expect
      .poll(() => events)
      .toEqual([
        'connected with bean 1, peer 1',
        'message 1',
        'left with bean 2, aborted false, peer 1',
        'disposed 1',
      ]);
    expect(disposals()).toEqual([1, 1]);
  });

  it('disposes the bean of each of many connections once', async () => {
    const { connect, events } = await gatewayWith({ run: (peer) => peer.serial });
    const sockets = await Promise.all(times(20, () => connect()));
    const ask = () => Promise.all(sockets.map((socket) => socket.ask('run')));
    const serials = await ask();
    expect(await ask()).toEqual(serials);
    for (const socket of sockets) socket.leave();
    await expect
      .poll(() => events.toSorted())
      .toEqual(times(20, (n) => `disposed ${n + 1}`).toSorted());
  });

  it('aborts a message whose client leaves, and disposes nothing under it', async () => {
    const [started, handler, outcome] = [signal(), gate(), signal<Outcome>()];
    const { connect, events } = await gatewayWith({
      async run(peer) {
        current().beforeCompletion(outcome.fire);
        started.fire();
        await whenClientLeaves();
        await handler.pass();
        return peer.note('finished');
      },
    });
    const socket = await connect();
    socket.emit('run');
    await started.fired;
    socket.leave();
    await handler.reached;
    await turns();
    handler.open();
    expect(await outcome.fired).toMatchObject({ aborted: true, succeeded: true });
    await expect.poll(() => events).toEqual(['finished 1', 'disposed 1']);
  });

  it('lets the background work of an answered message finish after the client has left', async () => {
    const [left, work] = [signal(), gate()];
    const { connect, events } = await gatewayWith({
      run(peer) {
        void runInBackground(async () => {
          await work.pass();
          peer.note(`aborted ${current().signal.aborted}, peer`);
        });
        return 'accepted';
      },
      disconnect: () => left.fire(),
    });
    const socket = await connect();
    await socket.ask('run');
    await turns();
    socket.leave();
    await left.fired;
    await turns();
    work.open();
    await expect.poll(() => events).toEqual(['aborted false, peer 1', 'disposed 1']);
  });

  it('sends each value of a stream from its context', async () => {
    const { connect, disposals } = await gatewayWith({
      run: (_peer, bean) =>
        of(1, 2).pipe(
          concatMap(async (tick) => (await turns(), { event: 'tick', data: [tick, bean.serial] })),
        ),
    });
    const socket = await connect();
    expect([await socket.ask('run'), await socket.next()]).toEqual([
      { event: 'tick', data: [1, 1] },
      { event: 'tick', data: [2, 1] },
    ]);
    await expect.poll(disposals).toEqual([1]);
  });

  it.each(['during', 'before'])('ends a stream whose client leaves %s it', async (when) => {
    const started = signal();
    const { connect, events, logs } = await gatewayWith({
      async run(peer) {
        peer.note('started');
        if (when === 'during') return NEVER.pipe(tap({ subscribe: started.fire }));
        started.fire();
        await whenClientLeaves();
        return NEVER;
      },
    });
    const socket = await connect();
    socket.emit('run');
    await started.fired;
    socket.leave();
    await expect.poll(() => events).toEqual(['started 1', 'disposed 1']);
    expect(logs).toEqual([]);
  });

  it('disposes the bean of a client that handleConnection turns away', async () => {
    const { connect, events } = await gatewayWith({
      connect: (peer, _bean, client) => (peer.note('refused'), kick(client)),
    });
    await (
      await connect()
    ).closed;
    await expect.poll(() => events).toEqual(['refused 1', 'disposed 1']);
  });

  it("runs handleDisconnect with the leaver's bean when another client's message removes it", async () => {
    const clients: unknown[] = [];
    const { connect, events } = await gatewayWith({
      connect: (peer, _bean, client) => clients.push(client) && peer.serial,
      run: (peer) => (kick(clients[0]), peer.serial),
      disconnect: (peer) => peer.note('left'),
    });
    await connect();
    expect(await (await connect()).ask('run')).toBe(2);
    await expect.poll(() => events).toEqual(['left 1', 'disposed 1']);
  });

  it('runs handleDisconnect and disposes at shutdown, ahead of onModuleDestroy', async () => {
    const { connect, events, close, logs } = await gatewayWith({
      run: (peer) => peer.serial,
      disconnect: async (peer) => (await turns(), peer.note('left')),
    });
    const socket = await connect();
    await socket.ask('run');
    await close();
    expect(events).toEqual(['left 1', 'disposed 1', 'module destroyed']);
    expect(logs).toEqual([]);
    await socket.closed;
  });

  it.runIf(library === 'socket.io')(
    'does not wait for a client that has stopped polling',
    async () => {
      const { app, events, close, logs } = await gatewayWith({
        connect: (peer) => peer.note('came'),
      });
      const url = `${await app.getUrl()}/socket.io/?EIO=4&transport=polling`;
      const { sid } = JSON.parse((await (await fetch(url)).text()).slice(1));
      await fetch(`${url}&sid=${sid}`, { method: 'POST', body: '40' });
      await expect.poll(() => events).toEqual(['came 1']);
      await close();
      expect([events, logs]).toEqual([['came 1', 'disposed 1', 'module destroyed'], []]);
    },
  );

  it('disposes a bean that handleDisconnect is the first to use, at shutdown', async () => {
    const { connect, events, close } = await gatewayWith({
      run: () => 'ready',
      disconnect: (peer) => peer.note('left'),
    });
    const socket = await connect();
    await socket.ask('run');
    await close();
    socket.leave();
    await expect.poll(() => events).toEqual(['module destroyed', 'left 1', 'disposed 1']);
  });

  it('logs a failed commit in handleConnection, and keeps the connection', async () => {
    const { connect, logs } = await gatewayWith({
      connect: () => current().beforeCompletion(() => Promise.reject(new Error('no commit'))),
      run: () => 'here',
    });
    expect(await (await connect()).ask('run')).toBe('here');
    expect(logs).toEqual([expect.stringContaining('no commit')]);
  });

  it('describes the message as the request, and takes no user from its payload', async () => {
    const { connect } = await gatewayWith({
      run(_peer, _bean, _data, client) {
        const { request, user = 'nobody' } = current();
        const tenant = request.headers['x-tenant'];
        return { seen: [request.pattern, request.data, request.client === client, tenant, user] };
      },
    });
    const socket = await connect({ 'x-tenant': 'acme' });
    expect(await socket.ask('run', { user: 'eve' })).toEqual({
      seen: ['run', { user: 'eve' }, true, 'acme', 'nobody'],
    });
  });

  it('gives every message the user that handleConnection put on the socket', async () => {
    @ConnectionScope()
    class Handshake {
      readonly tenant: unknown;
      constructor(@InjectRequest() request: SocketRequest) {
        this.tenant = request.headers['x-tenant'];
      }
    }
    @WebSocketGateway()
    class Chat {
      constructor(private readonly handshake: Handshake) {}
      handleConnection(client: any) {
        (client.data ?? client).user = current().request.headers.authorization;
      }
      @SubscribeMessage('who') who(@CurrentUser() user: string) {
        return [user, this.handshake.tenant].join();
      }
    }
    const { connect } = await bootGateways(library, { providers: [Handshake, Chat] });
    const ada = await connect({ authorization: 'ada', 'x-tenant': 'acme' });
    const stranger = await connect();
    expect(await ada.ask('who')).toBe('ada,acme');
    expect(await stranger.ask('who')).toMatchObject({ data: { statusCode: 401 } });
  });

  it("hands a failed commit to the handler's filters", async () => {
    const caught = signal<Error>();
    @WebSocketGateway()
    class Gateway {
      @UseFilters({ catch: caught.fire }) @SubscribeMessage('run') run() {
        current().beforeCompletion(() => Promise.reject(new Error('no commit')));
        return 'saved';
      }
    }
    const { connect } = await bootGateways(library, { providers: [Gateway] });
    (await connect()).emit('run');
    expect((await caught.fired).message).toBe('no commit');
  });

  it('shares connection beans among the gateways of one server, and refuses them to HTTP', async () => {
    const { Peer, events } = connectionBean();
    const gatewayFor = (name: string) => {
      @WebSocketGateway()
      class Gateway {
        constructor(@Inject(Peer) private readonly peer: any) {}
        @SubscribeMessage(name) run() {
          return this.peer.serial;
        }
        handleDisconnect() {
          this.peer.note(`left ${name}`);
        }
      }
      return Gateway;
    };
    const refusal = signal<Error>();
    @Controller()
    class Pages {
      constructor(@Inject(Peer) private readonly peer: any) {}
      @Get() async show() {
        refusal.fire(await failureOf(() => this.peer.serial));
      }
    }
    const { connect, get } = await bootGateways(library, {
      controllers: [Pages],
      providers: [Peer, gatewayFor('a'), gatewayFor('b')],
    });
    const socket = await connect();
    expect([await socket.ask('a'), await socket.ask('b')]).toEqual([1, 1]);
    await get('/');
    expect(await refusal.fired).toBeInstanceOf(ScopeError);
    expect((await refusal.fired).message).toContain('Use it in a gateway');
    socket.leave();
    await expect.poll(() => events).toEqual(['left a 1', 'left b 1', 'disposed 1']);
  });

  it('leaves the class as it is, so that two applications share nothing', async () => {
    @WebSocketGateway()
    class Gateway {
      @SubscribeMessage('who') who(@CurrentUser() user: string) {
        return user;
      }
    }
    const before = Object.getOwnPropertyDescriptors(Gateway.prototype);
    const answers = [];
    for (const name of ['ada', 'bob']) {
      const { app, connect } = await bootGateways(library, {
        options: { currentUser: 'users' },
        providers: [Gateway, { provide: 'users', useValue: { resolveUser: () => name } }],
      });
      expect(app.get(Gateway)).toBeInstanceOf(Gateway);
      answers.push(connect().then((socket) => socket.ask('who')));
    }
    expect(await Promise.all(answers)).toEqual(['ada', 'bob']);
    expect(Object.getOwnPropertyDescriptors(Gateway.prototype)).toEqual(before);
  });

  it.runIf(buildsGatewaysPerConnection)(
    'serves a gateway that Nest builds per connection',
    async () => {
      const { Peer, events } = connectionBean();
      const { Tracked } = trackedBean();
      @Injectable({ scope: Scope.REQUEST })
      class Native {}
      @WebSocketGateway()
      class Gateway {
        constructor(
          @Inject(Native) readonly native: Native,
          @Inject(Peer) private readonly peer: any,
          @Inject(Tracked) private readonly bean: any,
        ) {}
        handleConnection() {
          this.peer.note('connected');
        }
        @UseGuards({ canActivate: () => (current().setUser('ada'), true) })
        @SubscribeMessage('run')
        run(@CurrentUser() user: string) {
          return [user, this.peer.serial, this.bean.serial].join();
        }
        handleDisconnect() {
          this.peer.note('left');
        }
      }
      const { connect } = await bootGateways(library, {
        providers: [Native, Peer, Tracked, Gateway],
      });
      const socket = await connect();
      expect([await socket.ask('run'), await socket.ask('run')]).toEqual(['ada,1,1', 'ada,1,2']);
      socket.leave();
      await expect.poll(() => events).toEqual(['connected 1', 'left 1', 'disposed 1']);
    },
  );
});
