import { credentials, loadPackageDefinition, Metadata, Server } from '@grpc/grpc-js';
import { fromJSON } from '@grpc/proto-loader';
import { Transport } from '@nestjs/microservices';
import { onTestFinished, vi } from 'vitest';
import { type AppSpec, compile } from '../../support/app.js';

const method = (requestStream: boolean, responseStream: boolean) => ({
  requestType: 'Text',
  responseType: 'Text',
  requestStream,
  responseStream,
  comment: '',
});

const packageDefinition = fromJSON({
  nested: {
    shop: {
      nested: {
        Text: { fields: { text: { type: 'string', id: 1 } } },
        Shop: {
          methods: {
            Ask: method(false, false),
            Watch: method(false, true),
            Upload: method(true, false),
            Chat: method(true, true),
          },
        },
      },
    },
  },
} as any);

export const GRPC = {
  transport: Transport.GRPC,
  options: { package: 'shop', packageDefinition, url: '127.0.0.1:0' },
};

export type Rpc = 'Ask' | 'Watch' | 'Upload' | 'Chat';

/** Runs `listen`, and connects to the port that gRPC picked, which Nest does not tell. */
export async function connectAfter(listen: () => Promise<unknown>) {
  let port = 0;
  const bind = Reflect.get(Server.prototype, 'bindAsync');
  const spy = vi.spyOn(Server.prototype, 'bindAsync');
  spy.mockImplementation(function (this: Server, url, secrets, done) {
    bind.call(this, url, secrets, (error, bound) => done(error, (port = bound)));
  });
  await listen().finally(() => spy.mockRestore());
  const { Shop } = loadPackageDefinition(packageDefinition).shop as any;
  const client = new Shop(`127.0.0.1:${port}`, credentials.createInsecure(), {
    'grpc.enable_http_proxy': 0,
  });
  onTestFinished(() => client.close());

  /** Starts a call. `result` has its replies, its status code and the text of an error. */
  function open(rpc: Rpc, text = '', user?: string) {
    const metadata = new Metadata();
    if (user) metadata.set('user', user);
    const replies: string[] = [];
    const hear = (reply?: { text: string }) => reply && replies.push(reply.text);
    const streamsIn = rpc === 'Upload' || rpc === 'Chat';
    const streamsOut = rpc === 'Watch' || rpc === 'Chat';
    let call: any;
    const result = new Promise<{ replies: string[]; code: number; details?: string }>((resolve) => {
      const finish = (error?: any) =>
        resolve({ replies, code: error?.code ?? 0, details: error?.details });
      const callback = (error: unknown, reply: any) => (hear(reply), finish(error));
      call = client[rpc](
        ...(streamsIn ? [] : [{ text }]),
        metadata,
        ...(streamsOut ? [] : [callback]),
      );
      if (streamsOut) call.on('data', hear).on('error', finish).on('end', finish);
    });
    if (streamsIn) call.write({ text });
    return { call, result, end: () => (streamsIn && call.end(), result) };
  }
  return { open, send: (rpc: Rpc, text?: string, user?: string) => open(rpc, text, user).end() };
}

export async function bootGrpc(spec: AppSpec) {
  const { module, logs, close, closeThrough } = await compile(spec);
  const app = module.createNestMicroservice(GRPC as any);
  closeThrough(app);
  await spec.setup?.(app);
  return { logs, close, ...(await connectAfter(() => app.listen())) };
}
