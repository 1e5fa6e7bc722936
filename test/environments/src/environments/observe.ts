// The agent can only post, so it gets a collector on loopback that keeps what it is sent.
import { createObserveModule } from '@nestjs/observe';
import { EventEmitter, once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { listenOnLoopback, serve } from '../app/serve.js';

let received = '';
const batches = new EventEmitter();

const collector = createServer(async (request, response) => {
  const body = await buffer(request);
  received += (request.headers['content-encoding'] ? gunzipSync(body) : body).toString();
  response.setHeader('content-type', 'application/json').end('{}');
  batches.emit('batch');
});

async function collected(text: string) {
  while (!received.includes(text)) await once(batches, 'batch');
  return received;
}

const { ObserveModule, ObserveInstrument } = createObserveModule();

serve(
  listenOnLoopback(collector).then((port) => ({
    imports: [
      ObserveModule.forRoot({
        endpoint: `http://127.0.0.1:${port}`,
        appKey: 'key',
        appSecret: 'secret',
        serviceId: 'environments',
        flushInterval: 1000,
      }),
    ],
    options: { instrument: ObserveInstrument },
    commands: { collected },
  })),
);
