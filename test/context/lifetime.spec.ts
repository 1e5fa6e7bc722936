import {
  Body,
  Controller,
  Get,
  Inject,
  Injectable,
  Module,
  Post,
  Query,
  Res,
  Sse,
  StreamableFile,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { Readable } from 'node:stream';
import {
  Background,
  RequestContextHolder,
  RequestScope,
  runInBackground,
  ScopeEndedError,
} from 'nestjs-spring-scopes';
import { finalize, from, ignoreElements, map, merge, mergeMap, Subject, throwError } from 'rxjs';
import { expect, it } from 'vitest';
import { boot, onBothAdapters } from '../support/app.js';
import { failureOf, gate, signal, turns } from '../support/signals.js';
import { trackedBean } from '../support/tracked-bean.js';

const whenClientLeaves = () =>
  new Promise((resolve) =>
    RequestContextHolder.current().signal.addEventListener('abort', resolve),
  );

/** Gives up on the handler as `timeout()` does, at a moment that the test chooses. */
const givingUpAt = (moment: Promise<unknown>) => ({
  intercept: (_host: unknown, next: any) =>
    merge(
      next.handle(),
      from(moment).pipe(
        mergeMap(() => throwError(() => new Error('timed out'))),
        ignoreElements(),
      ),
    ),
});

onBothAdapters("a context's lifetime", (adapter) => {
  /** An app whose one route calls `handle` with the proxy of a tracked bean. */
  async function appWith(
    handle: (bean: any, response: any) => unknown,
    spec = {},
    decorators: any[] = [],
  ) {
    const { Tracked, ...tracking } = trackedBean();
    @Controller()
    class Subjected {
      constructor(@Inject(Tracked) private readonly bean: any) {}
      @Get() plain() {
        return handle(this.bean, undefined);
      }
      @Get('res') own(@Res() response: any) {
        return handle(this.bean, response);
      }
      @Sse('sse') events() {
        return handle(this.bean, undefined);
      }
    }
    for (const decorate of decorators) decorate(Subjected);
    const booted = await boot(adapter, { controllers: [Subjected], providers: [Tracked], ...spec });
    return { ...booted, ...tracking, bean: booted.app.get(Tracked) };
  }

  it('disposes once after a success and after an error, following onComplete', async () => {
    const outcomes: unknown[] = [];
    const failure = new Error('second');
    const { get, disposals } = await appWith((bean) => {
      RequestContextHolder.current().onComplete((outcome) =>
        outcomes.push({ ...outcome, disposals: bean.disposals }),
      );
      if (bean.serial === 2) throw failure;
      return 'ok';
    });

    expect([(await get('/')).status, (await get('/')).status]).toEqual([200, 500]);
    await expect.poll(disposals).toEqual([1, 1]);
    expect(outcomes).toEqual([
      { succeeded: true, status: 200, error: undefined, aborted: false, disposals: 0 },
      { succeeded: false, status: 500, error: failure, aborted: false, disposals: 0 },
    ]);
  });

  it('waits for a handler whose client has left', async () => {
    const [started, rest] = [signal(), gate()];
    const { start, built, disposals } = await appWith(async (bean) => {
      bean.notes.push('before');
      started.fire();
      await whenClientLeaves();
      await rest.pass();
      bean.notes.push('after');
    });

    const { leave } = start('/');
    await started.fired;
    leave();
    await rest.reached;
    await turns();
    expect(disposals()).toEqual([0]);
    rest.open();
    await expect.poll(disposals).toEqual([1]);
    expect(built[0]!.notes).toEqual(['before', 'after']);
  });

  it.each(['guard', 'middleware'])(
    'waits for a %s whose client has left, and for the handler after it',
    async (stage) => {
      const [started, rest] = [signal(), gate()];
      let bean: any;
      const wait = async () => {
        bean.notes.push(stage);
        started.fire();
        await whenClientLeaves();
        await rest.pass();
        return true;
      };
      const booted = await appWith(
        () => bean.notes.push('handler'),
        {
          setup: (app: any) =>
            stage === 'middleware' &&
            app.use((_req: any, _res: any, next: any) => void wait().then(() => next())),
        },
        stage === 'guard' ? [UseGuards({ canActivate: wait })] : [],
      );
      bean = booted.bean;

      const { leave } = booted.start('/');
      await started.fired;
      leave();
      await rest.reached;
      await turns();
      rest.open();
      await expect.poll(booted.disposals).toEqual([1]);
      expect(booted.built[0]!.notes).toEqual([stage, 'handler']);
    },
  );

  it('ends without waiting for abortGrace when the client leaves in the middle of its body', async () => {
    const { Tracked, built, disposals } = trackedBean();
    @Controller()
    class Upload {
      @Post() take(@Body() _body: unknown) {}
    }
    const { open } = await boot(adapter, {
      controllers: [Upload],
      providers: [Tracked],
      setup: (app) =>
        app.use((_req: any, _res: any, next: any) => app.get(Tracked).serial && next()),
    });

    const { outgoing } = open('POST', '/', {
      'content-type': 'application/json',
      'content-length': '100',
    });
    outgoing.write('{"a":');
    await expect.poll(() => built.length).toBe(1);
    outgoing.destroy();
    await expect.poll(disposals).toEqual([1]);
  });

  it('ends without waiting for abortGrace when the client of a POST leaves during middleware', async () => {
    const { Tracked, built, disposals } = trackedBean();
    @Controller()
    class Upload {
      @Post() take(@Body() _body: unknown) {}
    }
    const slowly = (app: any) => async (_req: any, _res: any, next: any) => {
      app.get(Tracked).notes.push('middleware');
      await whenClientLeaves();
      await turns();
      next();
    };
    const { open } = await boot(adapter, {
      controllers: [Upload],
      providers: [Tracked],
      setup: (app) => app.use(slowly(app)),
    });

    const { outgoing } = open('POST', '/', { 'content-type': 'application/json' });
    outgoing.end('{}');
    await expect.poll(() => built.length).toBe(1);
    outgoing.destroy();
    await expect.poll(disposals).toEqual([1]);
  });

  it('waits for a request-scoped pipe that an interceptor has given up on', async () => {
    const slow = gate();
    const events: string[] = [];
    @RequestScope()
    class ScopedPipe {
      #name = 'pipe';
      async transform() {
        await slow.pass();
        events.push(this.#name);
      }
      onScopeDestroy() {
        events.push('disposed');
      }
    }
    @Controller()
    class Piped {
      @Get() @UseInterceptors(givingUpAt(slow.reached)) show(@Query(ScopedPipe) _query: unknown) {
        events.push('handler');
      }
    }
    await (await boot(adapter, { controllers: [Piped] })).get('/');
    await turns();
    slow.open();
    await expect.poll(() => events).toEqual(['pipe', 'handler', 'disposed']);
  });

  it('does not hold up the shutdown for an event stream that has nothing to dispose', async () => {
    const events = new Subject<string>();
    const { start, close, logs } = await appWith(() => events, {
      options: { shutdownTimeout: 500 },
    });
    start('/sse');
    await expect.poll(() => events.observed).toBe(true);
    await close();
    expect(logs).toEqual([]);
  });

  it('gives up on such a handler after abortGrace, and logs that', async () => {
    const stuck = gate();
    const late = signal<unknown>();
    const { start, disposals, logs } = await appWith(
      async (bean) => {
        bean.notes.push('used');
        await stuck.pass();
        late.fire(await failureOf(() => bean.notes));
      },
      { options: { abortGrace: 20 } },
    );

    const { leave } = start('/');
    await stuck.reached;
    leave();
    await expect.poll(disposals).toEqual([1]);
    expect(logs).toEqual([
      expect.stringMatching(/^warn: Request .* 20 ms after its client left.*abortGrace/),
    ]);
    stuck.open();
    expect(await late.fired).toBeInstanceOf(ScopeEndedError);
  });

  it('waits for a handler that an interceptor has given up on', async () => {
    const slow = gate();
    const { get, built, disposals } = await appWith(
      async (bean) => {
        bean.notes.push('before');
        await slow.pass();
        bean.notes.push('after');
      },
      {},
      [UseInterceptors(givingUpAt(slow.reached))],
    );

    expect((await get('/')).status).toBe(500);
    await turns();
    expect(disposals()).toEqual([0]);
    slow.open();
    await expect.poll(disposals).toEqual([1]);
    expect(built[0]!.notes).toEqual(['before', 'after']);
  });

  it.each(['an interceptor has given up', 'another pipe has failed'])(
    'waits for a pipe after %s',
    async (cause) => {
      const { Tracked, built, disposals } = trackedBean();
      const slow = gate();
      @Injectable()
      class SlowPipe {
        constructor(@Inject(Tracked) private readonly bean: any) {}
        async transform() {
          this.bean.notes.push('pipe starts');
          await slow.pass();
          this.bean.notes.push('pipe ends');
        }
      }
      const failing = {
        transform: () => slow.reached.then(() => Promise.reject(new Error('invalid'))),
      };
      @Controller()
      class Piped {
        constructor(@Inject(Tracked) private readonly bean: any) {}
        @Get('timeout') @UseInterceptors(givingUpAt(slow.reached)) timeout(
          @Query(SlowPipe) _a: unknown,
        ) {
          this.bean.notes.push('handler');
        }
        @Get('sibling') sibling(
          @Query('a', SlowPipe) _a: unknown,
          @Query('b', failing) _b: unknown,
        ) {}
      }
      const { get } = await boot(adapter, { controllers: [Piped], providers: [Tracked] });
      const timedOut = cause.includes('interceptor');

      expect((await get(timedOut ? '/timeout' : '/sibling')).status).toBe(500);
      await turns();
      expect(disposals()).toEqual([0]);
      slow.open();
      await expect.poll(disposals).toEqual([1]);
      expect(built[0]!.notes).toEqual([
        'pipe starts',
        'pipe ends',
        ...(timedOut ? ['handler'] : []),
      ]);
    },
  );

  it('waits for a @Res() handler that goes on after its answer', async () => {
    const rest = gate();
    const { get, built, disposals } = await appWith(async (bean, response) => {
      response.send(`bean ${bean.serial}`);
      await rest.pass();
      bean.notes.push('after');
    });

    expect((await get('/res')).text).toBe('bean 1');
    await turns();
    expect(disposals()).toEqual([0]);
    rest.open();
    await expect.poll(disposals).toEqual([1]);
    expect(built[0]!.notes).toEqual(['after']);
  });

  it("covers a late answer and the response's finish and close listeners", async () => {
    const { get, built, disposals } = await appWith((bean, response) => {
      for (const event of ['finish', 'close'])
        (response.raw ?? response).on(event, () => bean.notes.push(event));
      setTimeout(() => response.send(`bean ${bean.serial}`), 1);
    });

    expect((await get('/res')).text).toBe('bean 1');
    await expect.poll(disposals).toEqual([1]);
    expect(built[0]!.notes).toEqual(['finish', 'close']);
  });

  it('covers a stream to its end', async () => {
    const { get, disposals } = await appWith((bean) => {
      async function* chunks() {
        for (let count = 0; count < 3; count++) {
          await turns(2);
          yield `${bean.serial}:${bean.disposals} `;
        }
      }
      return new StreamableFile(Readable.from(chunks(), { objectMode: false }));
    });

    expect((await get('/')).text).toBe('1:0 1:0 1:0 ');
    await expect.poll(disposals).toEqual([1]);
  });

  it('covers server-sent events that are emitted elsewhere, and their teardown', async () => {
    const events = new Subject<string>();
    let bean: any;
    const noting = {
      intercept: (_host: unknown, next: any) =>
        next.handle().pipe(map((data) => bean.notes.push(data) && { data })),
    };
    const booted = await appWith(
      () => events.pipe(finalize(() => bean.notes.push('teardown'))),
      {},
      [UseInterceptors(noting)],
    );
    bean = booted.bean;

    const { leave } = booted.start('/sse');
    await expect.poll(() => events.observed).toBe(true);
    events.next('first');
    await turns();
    expect(booted.disposals()).toEqual([0]);
    leave();
    await expect.poll(booted.disposals).toEqual([1]);
    expect(booted.built[0]!.notes).toEqual(['first', 'teardown']);
  });

  it('refuses a timer that outlives the request, and builds nothing for it', async () => {
    const [end, late] = [signal(), signal<any>()];
    const { get, built } = await appWith((bean) => {
      RequestContextHolder.current().onComplete(() => setImmediate(end.fire));
      const { id } = RequestContextHolder.current();
      return void end.fired.then(async () =>
        late.fire({
          error: await failureOf(() => bean.serial),
          same: RequestContextHolder.current().id === id,
        }),
      );
    });

    await get('/');
    const { error, same } = await late.fired;
    expect(error).toBeInstanceOf(ScopeEndedError);
    expect(error.message).toMatch(
      /^Tracked is request-scoped, and "serial" was read after request ".+" had ended\.\n.*runInBackground/,
    );
    expect([same, built.length]).toEqual([true, 0]);
  });

  it('stays open for background work, which the response does not wait for', async () => {
    const work = gate();
    class Mailer {
      @Background() async send(bean: any) {
        await work.pass();
        bean.notes.push('sent');
        void runInBackground(() => Promise.reject(new Error('line one\nline two')));
      }
    }
    const { get, built, disposals, logs } = await appWith(
      (bean) => {
        void new Mailer().send(bean);
        return bean.serial;
      },
      { options: { requestId: { generate: () => 'r1' }, abortGrace: 0 } },
    );

    expect((await get('/')).text).toBe('1');
    await turns();
    expect(disposals()).toEqual([0]);
    work.open();
    await expect.poll(disposals).toEqual([1]);
    expect(built[0]!.notes).toEqual(['sent']);
    expect(logs).toEqual([
      'error: Background work from runInBackground() failed (request "r1"): "Error: line one\\nline two"',
    ]);
  });

  it("drains open work and disposes beans before any of the app's onModuleDestroy", async () => {
    const work = gate();
    const seen: unknown[] = [];
    @Module({})
    class Database {
      onModuleDestroy() {
        seen.push(booted.disposals());
      }
    }
    const booted = await appWith((bean) => void runInBackground(() => work.pass(bean.serial)), {
      imports: [Database],
    });

    await booted.get('/');
    const closed = booted.close();
    await turns();
    expect(seen).toEqual([]);
    work.open();
    await closed;
    expect(seen).toEqual([[1]]);
  });

  it('ends what is still open after shutdownTimeout, and logs that', async () => {
    const stuck = gate();
    const { start, close, disposals, logs } = await appWith((bean) => stuck.pass(bean.serial), {
      options: { shutdownTimeout: 20 },
    });

    start('/');
    await stuck.reached;
    await close();
    expect(disposals()).toEqual([1]);
    expect(logs).toEqual([
      expect.stringMatching(/^warn: 1 request\(s\) were still open 20 ms.*shutdownTimeout/),
    ]);
  });
});
