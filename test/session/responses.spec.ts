import {
  Catch,
  HttpCode,
  Redirect,
  StreamableFile,
  UnauthorizedException,
  UseFilters,
} from '@nestjs/common';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { createGzip } from 'node:zlib';
import {
  ControllerAdvice,
  ExceptionHandler,
  RequestContextHolder,
  runInBackground,
  saveSessionBeans,
} from 'nestjs-spring-scopes';
import { concat, NEVER, of, finalize } from 'rxjs';
import { describe, expect, it } from 'vitest';
import { onBothAdapters } from '../support/app.js';
import { hasRedis } from '../support/redis.js';
import { failureOf, gate, signal, times, turns } from '../support/signals.js';
import { call, openShop, type ShopSpec, type Visit } from './shop.js';
import { useRedis } from './stores.js';

const redis = useRedis();

/** Wraps a response as the `compression` package does, its moving of 'drain' listeners included. */
function compress(res: any) {
  const { write, end, on, writeHead } = res;
  const gzip = createGzip();
  let compressing = false;
  let ended = false;
  res.writeHead = (status: number, headers: object = {}) => {
    for (const [name, value] of Object.entries(headers ?? {})) res.setHeader(name, value);
    res.removeHeader('content-length');
    res.setHeader('content-encoding', 'gzip');
    if (!compressing) {
      gzip.on('data', (chunk) => write.call(res, chunk) === false && gzip.pause());
      gzip.on('end', () => end.call(res));
      on.call(res, 'drain', () => gzip.resume());
    }
    compressing = true;
    return writeHead.call(res, status);
  };
  res.write = (chunk: any, done?: unknown) => {
    if (ended) return false;
    if (!res._header) res._implicitHeader();
    return gzip.write(chunk, typeof done === 'function' ? (done as never) : undefined);
  };
  res.end = (chunk?: any) => {
    if (ended) return false;
    if (!res._header) res._implicitHeader();
    ended = true;
    return chunk ? gzip.end(chunk) : gzip.end();
  };
  res.on = (event: string, listener: any) =>
    event === 'drain' ? gzip.on(event, listener) : on.call(res, event, listener);
}

const rawOf = ({ response }: Visit) => response.raw ?? response;
const KILOBYTE = 'x'.repeat(1024);

class Declined extends Error {}

@ControllerAdvice()
class Apologies {
  @ExceptionHandler(Declined) @HttpCode(202) declined() {
    return { sorry: true };
  }
}

type Way = [route: string, answer: (visit: Visit) => unknown, status: number, text: string];

const WAYS: Record<string, Way> = {
  'a returned value': ['do', () => ({ ok: true }), 200, '{"ok":true}'],
  'a thrown error': ['do', () => Promise.reject(new UnauthorizedException()), 401, 'Unauthorized'],
  "an exception handler's result": ['do', () => Promise.reject(new Declined()), 202, 'sorry'],
  'a file': [
    'do',
    () => new StreamableFile(Readable.from(['fi', 'le']), { length: 4, disposition: 'attachment' }),
    200,
    'file',
  ],
  'send()': ['res', ({ response }) => void response.status(201).send('sent'), 201, 'sent'],
  'a redirect': ['res', ({ response }) => void response.status(302).redirect('/next'), 302, ''],
  'a bare end()': [
    'res',
    (visit) => (visit.response.hijack?.(), void rawOf(visit).end('ended')),
    200,
    'ended',
  ],
  'write() and end()': [
    'res',
    (visit) => {
      rawOf(visit).writeHead(201, { 'content-type': 'text/plain' });
      rawOf(visit).write('one ');
      rawOf(visit).end('two');
    },
    201,
    'one two',
  ],
  'an awaited write()': [
    'res',
    async (visit) => {
      await call(rawOf(visit), 'write', 'one ').catch(() => {});
      rawOf(visit).end('two');
    },
    200,
    'one two',
  ],
  'a short pipe': ['res', (visit) => pipe(visit, 3), 200, KILOBYTE.repeat(3)],
  'a long pipe': ['res', (visit) => pipe(visit, 300), 200, KILOBYTE.repeat(300)],
  'server-sent events': ['sse', () => of({ data: 'one' }, { data: 'two' }), 200, 'data: two'],
};

async function pipe(visit: Visit, kilobytes: number) {
  Readable.from(times(kilobytes, () => KILOBYTE)).pipe(rawOf(visit));
  await once(rawOf(visit), 'close');
}

describe.skipIf(!hasRedis)('saving', () => {
  onBothAdapters('before the first byte', (adapter) => {
    /** `beforeSave` stands between the app and Redis. */
    async function shopWith(spec: ShopSpec) {
      const { store } = redis.newStore();
      const save = store.save.bind(store);
      const hooks: { beforeSave?: () => unknown } = {};
      store.save = async (...args) => {
        const { beforeSave } = hooks;
        hooks.beforeSave = undefined;
        await beforeSave?.();
        return save(...args);
      };
      const shop = await openShop(adapter, { providers: [Apologies], session: { store }, ...spec });
      const ann = await shop.customer('a');
      const loseRace = () => void (hooks.beforeSave = () => ann.get('/do/add?item=rival'));
      return { ...shop, hooks, ann, loseRace };
    }

    describe.each(['no', 'earlier', 'later'])('with %s compression', (compression) => {
      const compressed = (request: any) => request.url.includes('/answer');
      const setup = (app: any) => {
        if (compression !== 'earlier') return;
        if (adapter === 'express')
          app.use(
            (request: any, res: any, next: any) => (compressed(request) && compress(res), next()),
          );
        else
          app
            .getHttpAdapter()
            .getInstance()
            .addHook('onRequest', async (request: any, reply: any) => {
              if (compressed(request)) compress(reply.raw);
            });
      };

      it.each(Object.keys(WAYS))(
        'holds back %s, and replaces it by a 409 or a 503',
        async (name) => {
          const [route, respond, status, text] = WAYS[name]!;
          let raw: any;
          const answer = (visit: Visit) => {
            const { response } = RequestContextHolder.current() as any;
            raw = response.raw ?? response;
            if (compression === 'later') compress(raw);
            visit.cart.add(visit.item);
            return respond(visit);
          };
          const { ann, hooks, loseRace, logs, close, url } = await shopWith({
            setup,
            actions: { answer },
          });
          async function ask(item: string) {
            const options = { headers: { cookie: ann.cookie! }, redirect: 'manual' } as const;
            const reply = await fetch(`${url}/${route}/answer?item=${item}`, options);
            return {
              status: reply.status,
              headers: Object.fromEntries(reply.headers),
              text: await reply.text(),
            };
          }

          let headWritten: boolean | undefined;
          hooks.beforeSave = async () => (await turns(), (headWritten = Boolean(raw._header)));
          const saved = await ask('b');
          expect([headWritten, saved.status]).toEqual([false, status]);
          expect(saved.text).toContain(text);
          expect(await ann.read('/do/items')).toEqual(['a', 'b']);

          loseRace();
          const lost = await ask('c');
          hooks.beforeSave = () => Promise.reject(new Error('unreachable'));
          const unsaved = await ask('d');
          for (const [refusal, statusCode] of [
            [lost, 409],
            [unsaved, 503],
          ] as const) {
            expect([refusal.status, JSON.parse(refusal.text)]).toMatchObject([
              statusCode,
              { statusCode },
            ]);
            expect(refusal.headers['content-type']).toContain('application/json');
            expect(
              refusal.headers.location ?? refusal.headers['content-disposition'],
            ).toBeUndefined();
          }
          expect(await ann.read('/do/items')).toEqual(['a', 'b', 'rival']);
          await close();
          expect(logs).toEqual([expect.stringContaining('The session store failed')]);
        },
      );
    });

    it('replaces the answer of @Redirect()', async () => {
      const redirecting = (type: any) =>
        Redirect('/next')(
          type.prototype,
          'locked',
          Object.getOwnPropertyDescriptor(type.prototype, 'locked')!,
        );
      const { ann, loseRace } = await shopWith({ decorators: [redirecting as any] });
      expect((await ann.get('/locked/add?item=b')).headers.location).toBe('/next');
      loseRace();
      const { status, headers } = await ann.get('/locked/add?item=c');
      expect([status, headers.location]).toEqual([409, undefined]);
    });

    it("hands the 409 to the route's filters", async () => {
      @Catch()
      class Teapot {
        catch(error: any, host: any) {
          host.switchToHttp().getResponse().status(418).send({ was: error.getStatus() });
        }
      }
      const { ann, loseRace } = await shopWith({ decorators: [UseFilters(Teapot)] });
      loseRace();
      expect(await ann.get('/do/add?item=b')).toMatchObject({ status: 418, body: { was: 409 } });
    });

    it('keeps the first answer when the handler throws after sending it', async () => {
      const { ann } = await shopWith({
        actions: {
          twice({ cart, response }) {
            response.send(cart.add('b'));
            throw new UnauthorizedException();
          },
        },
      });
      expect(await ann.get('/res/twice')).toMatchObject({ status: 200, body: ['a', 'b'] });
    });

    it.runIf(adapter === 'fastify')(
      'does not run the handler after a hook has replied',
      async () => {
        let ran = false;
        const refuse = async (request: any, reply: any) => {
          if (!request.url.includes('secret')) return;
          (await shop.carts().resolve()).add('refused');
          reply.code(403).send();
        };
        const shop: any = await shopWith({
          setup: (app) => app.getHttpAdapter().getInstance().addHook('preHandler', refuse),
          actions: { secret: () => (ran = true) },
        });
        expect((await shop.ann.get('/do/secret')).status).toBe(403);
        expect([await shop.ann.read('/do/items'), ran]).toEqual([['a', 'refused'], false]);
      },
    );

    it('stops an endless event stream that it replaces, and keeps the CORS headers', async () => {
      const stopped = signal();
      const { ann, loseRace } = await shopWith({
        setup: (app) => app.enableCors(),
        actions: {
          endless: ({ cart }) =>
            concat(of({ data: cart.add('b') }), NEVER).pipe(finalize(stopped.fire)),
        },
      });
      loseRace();
      const { status, headers } = await ann.get('/sse/endless', { origin: 'http://shop.test' });
      expect([status, headers['access-control-allow-origin']]).toEqual([409, '*']);
      await stopped.fired;
    });

    it('aborts the signal of a handler that is still writing the answer it replaces', async () => {
      const stopped = signal();
      const { ann, loseRace } = await shopWith({
        actions: {
          async writing(visit) {
            rawOf(visit).write(visit.cart.add('b').join());
            await once(RequestContextHolder.current().signal, 'abort');
            stopped.fire();
          },
        },
      });
      loseRace();
      expect((await ann.get('/res/writing')).status).toBe(409);
      await stopped.fired;
    });

    it.runIf(adapter === 'fastify')('closes a stream that is never sent', async () => {
      const file = new Readable({ read() {} });
      const { ann, loseRace } = await shopWith({
        actions: { file: ({ cart }) => (cart.add('b'), new StreamableFile(file)) },
      });
      loseRace();
      expect([(await ann.get('/do/file')).status, file.destroyed]).toEqual([409, true]);
    });

    it('logs a change after the response as unsaved', async () => {
      const later = gate();
      const { ann, logs } = await shopWith({
        actions: {
          later: ({ cart }) =>
            void runInBackground(async () => (await later.pass(), cart.add('late'))),
        },
      });
      await ann.get('/do/later');
      later.open();
      await expect
        .poll(() => logs)
        .toEqual([expect.stringMatching(/^warn: Cart changed .* unsaved.*saveSessionBeans/)]);
      expect(await ann.read('/do/items')).toEqual(['a']);
    });

    it('rejects a late saveSessionBeans() that has lost a race', async () => {
      const later = gate();
      const failure = signal<any>();
      const work = async (cart: any) => {
        await later.pass();
        cart.add('late');
        failure.fire(await failureOf(saveSessionBeans));
      };
      const { ann } = await shopWith({
        actions: { later: ({ cart }) => void runInBackground(() => work(cart)) },
      });
      await ann.get('/do/later');
      await ann.get('/do/add?item=b');
      later.open();
      expect((await failure.fired).getStatus()).toBe(409);
      expect(await ann.read('/do/items')).toEqual(['a', 'b']);
    });
  });
});
