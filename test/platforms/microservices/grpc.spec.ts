import {
  Catch,
  Controller,
  HttpException,
  Inject,
  Injectable,
  UseFilters,
  UseGuards,
} from '@nestjs/common';
import {
  GrpcMethod,
  GrpcStreamCall,
  GrpcStreamMethod,
  MessagePattern,
  RpcException,
} from '@nestjs/microservices';
import { createArgumentDecorator, CurrentUser, RequestContextHolder } from 'nestjs-spring-scopes';
import { concatMap, last, lastValueFrom, map, type Observable, of, throwError } from 'rxjs';
import { describe, expect, it } from 'vitest';
import { failureOf, gate, signal, turns } from '../../support/signals.js';
import { trackedBean } from '../../support/tracked-bean.js';
import { bootGrpc, connectAfter, GRPC, type Rpc } from '../support/grpc.js';
import { isolationTest } from '../support/isolation.js';
import { bootHybrid } from '../support/microservices.js';

const current = () => RequestContextHolder.current<any>();

type Work = (bean: any, text: string) => unknown;

const signIn = {
  canActivate(host: any) {
    const [first, second] = host.getArgs();
    const metadata = first.metadata ?? second;
    metadata.user = metadata.get('user')[0];
    return true;
  },
};

/** Each way to write a handler calls `work` for every message, from where its input arrives. */
function controllerFor(style: string, Bean: any, work: Work) {
  const reply = async (bean: unknown, { text }: any) => ({ text: await work(bean, text) });
  @Controller()
  @UseGuards(signIn)
  class WithStreams {
    constructor(@Inject(Bean) readonly bean: unknown) {}
    @GrpcMethod('Shop') ask(message: unknown) {
      return reply(this.bean, message);
    }
    @GrpcMethod('Shop') watch(message: unknown) {
      return of(message).pipe(concatMap((each) => reply(this.bean, each)));
    }
    @GrpcStreamMethod('Shop') upload(input: Observable<unknown>) {
      return input.pipe(
        concatMap((each) => reply(this.bean, each)),
        last(),
      );
    }
    @GrpcStreamMethod('Shop') chat(input: Observable<unknown>) {
      return input.pipe(concatMap((each) => reply(this.bean, each)));
    }
  }
  @Controller()
  @UseGuards(signIn)
  class WithCalls {
    constructor(@Inject(Bean) readonly bean: unknown) {}
    @GrpcStreamCall('Shop') upload(call: any, callback: any) {
      let answer: Promise<unknown>;
      call.on('data', (each: unknown) => (answer = reply(this.bean, each)).catch(() => {}));
      call.on('end', () => answer.then((value) => callback(null, value), callback));
    }
    @GrpcStreamCall('Shop') chat(call: any) {
      let written: Promise<unknown>;
      call.on('data', (each: unknown) => {
        written = reply(this.bean, each).then(
          (value) => call.write(value),
          (error) => call.emit('error', error),
        );
      });
      call.on('end', () => written.then(() => call.end()));
    }
  }
  return style === '@GrpcStreamCall' ? WithCalls : WithStreams;
}

describe.each<[string, Rpc]>([
  ['@GrpcMethod', 'Ask'],
  ['@GrpcMethod', 'Watch'],
  ['@GrpcStreamMethod', 'Upload'],
  ['@GrpcStreamMethod', 'Chat'],
  ['@GrpcStreamCall', 'Upload'],
  ['@GrpcStreamCall', 'Chat'],
])('%s (%s)', (style, rpc) => {
  const start = (Bean: any, work: Work) =>
    bootGrpc({ providers: [Bean], controllers: [controllerFor(style, Bean, work)] });

  it('isolates 200 overlapping calls on one connection', async () => {
    const { Tracked, names, work, verify } = isolationTest();
    const { send } = await start(Tracked, async (bean, name) => (await work(bean, name), name));
    const results = await Promise.all(names.map((name) => send(rpc, name)));
    expect(results).toEqual(names.map((name) => ({ code: 0, replies: [name] })));
    await verify();
  });

  it('has the user that a guard put on the metadata, and commits before the answer', async () => {
    const { Tracked, disposals } = trackedBean();
    const [commit, completed] = [gate(), signal<unknown>()];
    const { send } = await start(Tracked, (bean) => {
      current().beforeCompletion(() => commit.pass());
      current().onComplete(completed.fire);
      return `${String(current().user)} ${bean.serial}`;
    });
    let answered = false;
    const result = send(rpc, 'a', 'ada').finally(() => (answered = true));
    await commit.reached;
    await turns(30);
    expect(answered).toBe(false);
    commit.open();
    expect(await result).toEqual({ code: 0, replies: ['ada 1'] });
    expect(await completed.fired).toMatchObject({ succeeded: true, aborted: false });
    await expect.poll(disposals).toEqual([1]);
  });

  it('fails the call when its commit fails', async () => {
    const { send } = await start(trackedBean().Tracked, () => {
      current().beforeCompletion(() => Promise.reject(new Error('the commit failed')));
      return 'saved';
    });
    expect(await send(rpc)).toMatchObject({ code: 2, details: 'Internal server error' });
  });

  it('tells the commit of an error', async () => {
    const outcome = signal<unknown>();
    const { send } = await start(trackedBean().Tracked, () => {
      current().beforeCompletion(outcome.fire);
      throw new RpcException('refused');
    });
    expect(await send(rpc)).toMatchObject({ code: 2, details: 'refused' });
    expect(await outcome.fired).toMatchObject({ succeeded: false });
  });

  it('aborts when the client cancels, and disposes the beans', async () => {
    const { Tracked, disposals } = trackedBean();
    const [begun, completed] = [signal(), signal<unknown>()];
    const { open, logs } = await start(Tracked, (bean) => {
      current().onComplete(completed.fire);
      bean.notes.push(begun.fire());
      return new Promise((resolve) =>
        current().signal.addEventListener('abort', () => resolve('')),
      );
    });
    const { call } = open(rpc);
    await begun.fired;
    call.cancel();
    // A unary handler had all of its input, and returns normally.
    expect(await completed.fired).toMatchObject({ succeeded: rpc === 'Ask', aborted: true });
    await expect.poll(disposals).toEqual([1]);
    expect(logs).toEqual([]);
  });

  it('answers UNAUTHENTICATED when there is no user', async () => {
    const decorator = { GrpcMethod, GrpcStreamMethod, GrpcStreamCall }[style.slice(1)]!;
    @Controller()
    class Private {
      @decorator('Shop', rpc) who(@CurrentUser() _user: string) {}
    }
    const { send, logs } = await bootGrpc({ controllers: [Private] });
    expect(await send(rpc)).toEqual({ code: 16, details: 'Unauthorized', replies: [] });
    expect(logs).toEqual([]);
  });
});

describe('gRPC', () => {
  it('keeps one bean for an input whose messages come one by one', async () => {
    const { Tracked, disposals } = trackedBean();
    @Controller()
    class Chat {
      constructor(@Inject(Tracked) readonly bean: any) {}
      @GrpcStreamMethod('Shop') chat(input: Observable<any>) {
        return input.pipe(map(({ text }) => ({ text: `${text}${this.bean.notes.push(text)}` })));
      }
    }
    const { open } = await bootGrpc({ providers: [Tracked], controllers: [Chat] });
    const chats = [open('Chat', 'a'), open('Chat', 'b')];
    await Promise.all(chats.map(({ call }) => new Promise((heard) => call.once('data', heard))));
    for (const { call } of chats) call.write({ text: 'x' });
    expect(await Promise.all(chats.map(({ end }) => end()))).toEqual([
      { code: 0, replies: ['a1', 'x2'] },
      { code: 0, replies: ['b1', 'x2'] },
    ]);
    await expect.poll(disposals).toEqual([1, 1]);
  });

  it("gives a resolver's HTTP error the matching code, and text that can be sent", async () => {
    @Injectable()
    class Refusing {
      resolveArgument() {
        const message = ['first', 'half a pair: \ud83d'];
        throw new HttpException({ message }, Number(current().request.data.text));
      }
    }
    const Refused = createArgumentDecorator(Refusing as any);
    @Controller()
    class Shop {
      @GrpcMethod('Shop') ask(@Refused() _value: unknown) {}
    }
    const { send } = await bootGrpc({ providers: [Refusing], controllers: [Shop] });
    const codes = { 400: 3, 403: 7, 404: 5, 409: 10, 418: 9, 429: 8, 500: 13, 503: 14, 504: 4 };
    for (const [status, code] of Object.entries(codes)) {
      expect(await send('Ask', status)).toMatchObject({
        code,
        details: 'first; half a pair: \ufffd',
      });
    }
  });

  it("sends whatever a filter answers a raw call's RpcException with", async () => {
    @Catch(RpcException)
    class InWords {
      catch(error: RpcException) {
        return throwError(() => `code ${(error.getError() as any).code}`);
      }
    }
    @Controller()
    class Shop {
      @GrpcStreamCall('Shop') @UseFilters(InWords) chat(@CurrentUser() _user: string) {}
    }
    const { send } = await bootGrpc({ controllers: [Shop] });
    expect(await send('Chat')).toMatchObject({ code: 2, details: 'code 16' });
  });

  it('adds no code for a TCP sender of the same application', async () => {
    @Controller()
    class Both {
      @GrpcMethod('Shop') ask(@CurrentUser() _user: string) {}
      @MessagePattern('ask') overTcp(@CurrentUser() _user: string) {}
    }
    let grpc: any;
    const { client } = await bootHybrid({
      controllers: [Both],
      setup: async (app) => {
        const service = app.connectMicroservice(GRPC);
        grpc = await connectAfter(() => service.listen());
        // The application starts its microservices next, and this one is listening already.
        service.listen = () => {};
      },
    });
    expect((await grpc.send('Ask')).code).toBe(16);
    expect(await failureOf(() => lastValueFrom(client.send('ask', 1)))).toEqual({
      status: 'error',
      statusCode: 401,
      message: 'Unauthorized',
    });
  });
});
