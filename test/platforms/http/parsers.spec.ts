import { Body, Controller, Module, Post } from '@nestjs/common';
import express from 'express';
import { gzipSync } from 'node:zlib';
import { ControllerAdvice } from 'nestjs-spring-scopes';
import { describe, expect, it } from 'vitest';
import { boot } from '../../support/app.js';

@ControllerAdvice()
class Decoding {
  beforeBodyRead({ headers, body }: any) {
    return { headers, body: Buffer.from(body.toString(), 'base64') };
  }
}

@Controller()
class Echo {
  @Post('echo') echo(@Body() body: any) {
    return { length: body.text.length };
  }
}

const encoded = (length: number) =>
  Buffer.from(JSON.stringify({ text: 'x'.repeat(length) })).toString('base64');
const parts = { controllers: [Echo], providers: [Decoding] };
const BINARY = { 'content-type': 'application/octet-stream' };

const json = (options = {}): any => express.json({ limit: '1mb', ...options });
const wrapped = (parser: any) => (q: any, r: any, n: any) => parser(q, r, n);

function throughConsumer() {
  @Module({})
  class Parsing {
    configure(consumer: any) {
      consumer.apply(json()).forRoutes(Echo);
    }
  }
  return { imports: [Parsing], appOptions: { bodyParser: false } };
}

describe.each<[string, () => object]>([
  ['wrapped in a function', () => ({ setup: (app: any) => app.use(wrapped(json())) })],
  [
    'renamed',
    () => ({ setup: (app: any) => app.use(Object.defineProperty(json(), 'name', { value: 'e' })) }),
  ],
  [
    'wrapped, behind another and under a path',
    () => ({
      setup: (app: any) => app.use(wrapped(express.text())).use('/echo', wrapped(json())),
    }),
  ],
  ['inside a router', () => ({ setup: (app: any) => app.use(express.Router().use(json())) })],
  ['applied through MiddlewareConsumer', throughConsumer],
])('an Express parser that is %s', (_name, spec) => {
  it('lets advice decode the body, within its own limit', async () => {
    const { post } = await boot('express', { ...parts, ...spec() });
    for (const headers of [BINARY, {}]) {
      expect((await post('/echo', encoded(200_000), headers)).body).toEqual({ length: 200_000 });
      expect((await post('/echo', encoded(1_100_000), headers)).status).toBe(413);
    }
  });
});

it.each([undefined, {}])(
  'runs no other middleware again, though it sets the body to %j',
  async (body) => {
    let calls = 0;
    const { post } = await boot('express', {
      ...parts,
      setup: (app) =>
        app.use((req: any, _res: any, next: any) => (calls++, (req.body ??= body && {}), next())),
    });
    expect([(await post('/echo', encoded(1), BINARY)).status, calls]).toEqual([201, 1]);
  },
);

it("shows a parser's verify the request as Express has it", async () => {
  const seen = new Set();
  const verify = (req: any) =>
    seen.add([req.path.slice(1), req.get('x-a'), req.query.b, req.ip, req.tenant].join());
  const { post } = await boot('express', {
    ...parts,
    setup: (app) =>
      app
        .use((req: any, _res: any, next: any) => next(void (req.tenant = 'acme')))
        .use(json({ verify })),
  });
  expect((await post('/echo?b=2', encoded(1), { 'x-a': '1' })).status).toBe(201);
  expect([...seen]).toEqual(['echo,1,2,127.0.0.1,acme']);
});

it("keeps to a Fastify route's own bodyLimit", async () => {
  const { post } = await boot('fastify', {
    ...parts,
    adapterOptions: { bodyLimit: 1000 },
    setup: (app) =>
      app
        .getHttpAdapter()
        .getInstance()
        .addHook('onRoute', (route: any) => void (route.bodyLimit = 300_000)),
  });
  const send = (length: number) =>
    post('/echo', gzipSync(encoded(length)), { 'content-encoding': 'gzip' });
  expect((await send(200_000)).body).toEqual({ length: 200_000 });
  expect((await send(300_000)).status).toBe(413);
});
