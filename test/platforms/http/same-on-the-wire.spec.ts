import compression from 'compression';
import fc from 'fast-check';
import { createHash } from 'node:crypto';
import { request } from 'node:http';
import { connect } from 'node:http2';
import { gunzipSync } from 'node:zlib';
import { RequestContextHolder } from 'nestjs-spring-scopes';
import { describe, expect, it } from 'vitest';
import { type Adapter, boot } from '../../support/app.js';
import { gate, turns } from '../../support/signals.js';
import { trackedBean } from '../../support/tracked-bean.js';
import { pathOf, scriptedController, scripts } from './ways-to-answer.js';

const SEED = Number(process.env.SEED ?? 20261220);
const RUNS = Number(process.env.RUNS ?? 200);
const BROKEN = 'the connection broke';

const SERVERS: [name: string, adapter: Adapter, spec: any][] = [
  ['express', 'express', {}],
  ['express with compression', 'express', { setup: (app: any) => app.use(compression()) }],
  ['fastify', 'fastify', {}],
  ['fastify on HTTP/2', 'fastify', { adapterOptions: { http2: true } }],
];

/** Sends a request on a connection of its own. */
function ask(port: number, method: string, path: string, http2: boolean) {
  let leave!: () => void;
  const answer = new Promise<unknown>((resolve, reject) => {
    setTimeout(reject, 20_000, new Error(`${method} ${path} got no answer.`)).unref();
    const chunks: Buffer[] = [];
    const done = (head: any) => {
      const { date: _date, ...headers } = head;
      const bytes = Buffer.concat(chunks);
      const plain = headers['content-encoding'] && bytes.length > 0 ? gunzipSync(bytes) : bytes;
      resolve({
        headers,
        body: plain.length > 200 ? createHash('sha256').update(plain).digest('hex') : String(plain),
      });
    };
    const broken = () => resolve(BROKEN);
    if (http2) {
      const session = connect(`http://127.0.0.1:${port}`).on('error', broken);
      const stream = session.request({ ':method': method, ':path': path });
      let head: object | undefined;
      stream.on('response', (headers) => (head = Object.fromEntries(Object.entries(headers))));
      stream.on('data', (chunk: Buffer) => chunks.push(chunk)).on('error', broken);
      stream.on('close', () => (session.destroy(), head ? done(head) : broken()));
      leave = () => stream.close(8);
      return;
    }
    const headers = { 'accept-encoding': 'gzip' };
    const outgoing = request({ host: '127.0.0.1', port, method, path, headers, agent: false });
    outgoing.on('error', broken).on('response', (incoming) => {
      const status = `${incoming.statusCode} ${incoming.statusMessage}`;
      incoming.on('data', (chunk) => chunks.push(chunk)).on('error', broken);
      incoming.on('end', () => done({ ...incoming.headers, status }));
    });
    outgoing.end();
    leave = () => void outgoing.destroy();
  });
  return { answer, leave };
}

describe.each(SERVERS)('on the wire (%s)', (_name, adapter, spec) => {
  const http2 = spec.adapterOptions?.http2 === true;

  it('gives the same answer with no module, with it, and under an idle beforeCompletion', async () => {
    let wait = 0;
    const hold = () => RequestContextHolder.current().beforeCompletion(() => turns(wait));
    const plain = [scriptedController(() => {})];
    const apps = [
      await boot(adapter, { ...spec, controllers: plain, options: null }),
      await boot(adapter, { ...spec, controllers: plain }),
      await boot(adapter, { ...spec, controllers: [scriptedController(hold)] }),
    ];

    const property = fc.asyncProperty(scripts, fc.constantFrom(0, 1, 20), async (script, delay) => {
      wait = delay;
      const answers = [];
      for (const { port } of apps)
        answers.push(await ask(port, script.method, pathOf(script), http2).answer);
      expect(answers[1]).toEqual(answers[0]);
      expect(answers[2]).toEqual(answers[0]);
    });
    await fc.assert(property, { seed: SEED, numRuns: RUNS, endOnFailure: true });
  }, 180_000);

  it('ends the context, and warns of nothing, wherever the client leaves', async () => {
    const { Tracked, built } = trackedBean();
    let stop: { stage: string; at: ReturnType<typeof gate> };
    const reach = (stage: string) => (stage === stop.stage ? stop.at.pass() : undefined);
    let left: AbortSignal;
    const controller = scriptedController(() => {
      RequestContextHolder.current().beforeCompletion(() => reach('completion'));
      return reach('handler');
    });
    const { app, port, logs } = await boot(adapter, {
      ...spec,
      controllers: [controller],
      providers: [Tracked],
      options: { shutdownTimeout: 1000 },
      setup(app) {
        spec.setup?.(app);
        app.use(async (_req: unknown, _res: unknown, next: any) => {
          left = RequestContextHolder.current().signal;
          app.get(Tracked).notes.push('used');
          await reach('middleware');
          next();
        });
        app.useGlobalGuards({ canActivate: async () => (await reach('guard'), true) });
      },
    });

    const stages = fc.constantFrom('middleware', 'guard', 'handler', 'completion');
    const property = fc.asyncProperty(scripts, stages, async (script, stage) => {
      stop = { stage, at: gate() };
      const { answer, leave } = ask(port, script.method, pathOf(script), http2);
      // A handler that destroys its response runs no callback.
      if ((await Promise.race([stop.at.reached, answer])) === undefined) {
        leave();
        await expect.poll(() => left.aborted).toBe(true);
      }
      stop.at.open();
      await expect.poll(() => built.at(-1).disposals, { timeout: 5000 }).toBe(1);
    });
    await fc.assert(property, { seed: SEED, numRuns: RUNS / 2, endOnFailure: true });
    await app.close();
    expect(logs.filter((line) => line.startsWith('warn') && /request/i.test(line))).toEqual([]);
  }, 180_000);
});
