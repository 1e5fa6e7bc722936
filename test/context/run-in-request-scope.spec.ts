import { Inject, Injectable, SetMetadata } from '@nestjs/common';
import { AsyncResource } from 'node:async_hooks';
import { Readable } from 'node:stream';
import { inspect } from 'node:util';
import {
  bindToScope,
  createAttributeKey,
  InjectRequest,
  RequestContextHolder,
  RequestScope,
  runInBackground,
  runInRequestScope,
  ScopeEndedError,
  ScopeError,
  ScopeNotActiveError,
  WithRequestScope,
} from 'nestjs-spring-scopes';
import { defer, of } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { captureLogs, compile } from '../support/app.js';
import { failureOf, gate, turns } from '../support/signals.js';
import { trackedBean } from '../support/tracked-bean.js';

async function trackedModule(options = {}) {
  const { Tracked, ...tracking } = trackedBean();
  const { module } = await compile({ options, providers: [Tracked] });
  return { bean: module.get(Tracked), ...tracking };
}

/** A way to run code in a context after that has ended. */
const laterIn = (work: () => unknown = () => {}, options = {}) =>
  runInRequestScope(() => (work(), bindToScope((action: () => any) => action())), options);

describe('runInRequestScope', () => {
  it('works after compile() alone, and resolves after disposal', async () => {
    const { bean, disposals } = await trackedModule();
    expect(await runInRequestScope(() => bean.serial)).toBe(1);
    expect(disposals()).toEqual([1]);
    await expect(
      runInRequestScope(() => Promise.reject(new Error(`bean ${bean.serial}`))),
    ).rejects.toThrow('bean 2');
    expect(disposals()).toEqual([1, 1]);
  });

  it('gives three messages from one async chain three contexts, and leaves none behind', async () => {
    const { bean } = await trackedModule();
    const serials = [];
    for await (const message of Readable.from(['a', 'b', 'c']))
      serials.push(await runInRequestScope(() => bean.notes.push(message) && bean.serial));
    expect(serials).toEqual([1, 2, 3]);
    expect(RequestContextHolder.currentOrUndefined()).toBeUndefined();
  });

  it('inherits nothing from the context around it', async () => {
    const { bean } = await trackedModule();
    const look = () => {
      const context = RequestContextHolder.current();
      return [bean.serial, context.user, context.getAttribute('tenant')];
    };
    const seen = await runInRequestScope(
      async () => [look(), await runInRequestScope(look), look()],
      {
        user: 'ada',
        attributes: { tenant: 'acme' },
      },
    );
    expect(seen).toEqual([
      [1, 'ada', 'acme'],
      [2, undefined, undefined],
      [1, 'ada', 'acme'],
    ]);
  });

  it('starts with the given id, request and typed attributes', async () => {
    const key = createAttributeKey<number>('count');
    @Injectable()
    class Reader {
      constructor(@InjectRequest() readonly request: any) {}
    }
    const { module } = await compile({ providers: [Reader] });
    await runInRequestScope(
      async (context) => {
        expect([context.id, module.get(Reader).request.url, context.getAttribute(key)]).toEqual([
          'job-1',
          '/x',
          3,
        ]);
        expect(await context.resolveUser()).toBe('on the request');
        context.setUser(undefined);
        context.removeAttribute('count');
        expect([context.user, context.getAttribute(key)]).toEqual([undefined, undefined]);
      },
      { id: 'job-1', request: { url: '/x', user: 'on the request' }, attributes: [[key, 3]] },
    );
    await expect(runInRequestScope(() => module.get(Reader).request.url)).rejects.toThrow(
      /has no request.*\n.*\{ request \}/,
    );
  });

  it.each([
    [{ id: 'a\nb' }, /"id" must be 1 to 128 printable/],
    [{ usr: 1 }, /no option "usr"/],
  ])('refuses the options %j', async (options, message) => {
    await expect(runInRequestScope(() => {}, options as any)).rejects.toThrow(message);
  });

  it('shows nothing of other requests when a context is logged', async () => {
    const { bean } = await trackedModule();
    const logged = (context: object) => [
      JSON.stringify(context),
      inspect(context, { depth: null }),
    ];
    const lines = await runInRequestScope(
      () => bean.notes.push('secret') && runInRequestScope(logged, { id: 'inner' }),
    );
    expect(lines).toEqual(['{"id":"inner","active":true}', "{ id: 'inner', active: true }"]);
  });

  it('runs in onModuleInit', async () => {
    const { Tracked, disposals } = trackedBean();
    @Injectable()
    class Seeder {
      constructor(@Inject(Tracked) private readonly bean: any) {}
      onModuleInit() {
        return runInRequestScope(() => this.bean.serial);
      }
    }
    const { module } = await compile({ providers: [Tracked, Seeder] });
    await module.init();
    expect(disposals()).toEqual([1]);
  });
});

describe('outside a scope and after its end', () => {
  it('names the class and the fix', async () => {
    const { bean } = await trackedModule();
    const error = await failureOf(() => bean.serial);
    expect(error).toBeInstanceOf(ScopeNotActiveError);
    expect(error).toBeInstanceOf(ScopeError);
    expect(error).not.toBeInstanceOf(ScopeEndedError);
    expect(error.message).toMatch(
      /^Tracked is request-scoped, and "serial" was read outside a request\.\nWrap the work in runInRequestScope\(\).*probeKeys/,
    );
    expect(() => RequestContextHolder.current()).toThrow(ScopeNotActiveError);
    expect(() => runInBackground(() => {})).toThrow(ScopeNotActiveError);
  });

  it('keeps only the id readable', async () => {
    const later = await laterIn(undefined, { id: 'done', user: 'ada', request: {} });
    const context = later(() => RequestContextHolder.current());
    expect([context.id, context.active, context.body.text]).toEqual(['done', false, '']);
    const uses = [
      () => context.user,
      () => context.request,
      () => context.getAttribute('a'),
      () => context.onComplete(() => {}),
      () => runInBackground(() => {}),
    ];
    for (const use of uses) expect(() => later(use)).toThrow(ScopeEndedError);
  });

  it("refuses a pool's callback that carries an ended request, unless it is bound", async () => {
    const { bean } = await trackedModule();
    const pool = await runInRequestScope(() => bean.serial && new AsyncResource('connection'));
    await runInRequestScope(() => {
      expect(() => pool.runInAsyncScope(() => bean.serial)).toThrow(ScopeEndedError);
      expect(pool.runInAsyncScope(bindToScope(() => bean.serial))).toBe(2);
    });
  });

  it('runs a callback that was bound outside any context outside any', async () => {
    const bound = bindToScope(() => RequestContextHolder.currentOrUndefined());
    expect(await runInRequestScope(bound)).toBeUndefined();
  });

  it("keeps beans with no disposer usable under lateAccess: 'allow', and builds them late", async () => {
    const { Tracked } = trackedBean();
    @RequestScope()
    class Plain {
      value = 'kept';
    }
    @RequestScope()
    class Unused {
      value = 'new';
    }
    const { module } = await compile({
      options: { lateAccess: 'allow' },
      providers: [Tracked, Plain, Unused],
    });
    const later = await laterIn(() => module.get(Plain).value + module.get(Tracked).serial);
    expect(later(() => module.get(Plain).value)).toBe('kept');
    expect(() => later(() => module.get(Tracked).serial)).toThrow(ScopeEndedError);
    expect(later(() => module.get(Unused).value)).toBe('new');
  });
});

describe('@WithRequestScope()', () => {
  it('refuses options that are no object, and names the method', async () => {
    class Jobs {
      @WithRequestScope(() => null as any) async run() {}
    }
    await expect(new Jobs().run()).rejects.toThrow('Jobs.run(): the options must be an object');
  });

  it('opens a context for each call, and keeps metadata in either order', async () => {
    class Jobs {
      @SetMetadata('k', 1) @WithRequestScope() above() {
        return RequestContextHolder.current().id;
      }
      @WithRequestScope((id: string) => ({ id })) @SetMetadata('k', 2) below(_id: string) {
        return defer(() => of(RequestContextHolder.current().id));
      }
    }
    const jobs: any = new Jobs();
    expect(
      [jobs.above, jobs.below].map((method) => [method.name, Reflect.getMetadata('k', method)]),
    ).toEqual([
      ['above', 1],
      ['below', 2],
    ]);
    expect(await jobs.above()).not.toBe(await jobs.above());
    expect(await jobs.below('given')).toBe('given');
  });

  it('works on a method of a scoped bean, called from outside any scope', async () => {
    @RequestScope()
    class Job {
      #runs = 0;
      @WithRequestScope() async run() {
        return ++this.#runs;
      }
    }
    const job = (await compile({ providers: [Job] })).module.get(Job);
    expect([await job.run(), await job.run()]).toEqual([1, 1]);
  });
});

describe('completion', () => {
  it('gives the failure of background work to a caller who awaits it, and logs it', async () => {
    const { lines } = captureLogs();
    await runInRequestScope(
      () =>
        expect(runInBackground(() => Promise.reject(new Error('boom')))).rejects.toThrow('boom'),
      { id: 'r' },
    );
    expect(lines).toEqual([expect.stringContaining('(request "r"): "Error: boom"')]);
  });

  it('runs the other callbacks after one fails, and waits for background work that they start', async () => {
    const { bean, built, disposals } = await trackedModule();
    const { lines } = captureLogs();
    const work = gate();
    const run = runInRequestScope((context) => {
      context.onComplete(() => Promise.reject(new Error('first')));
      context.onComplete(
        () =>
          void runInBackground(() => work.pass(bean.serial).then(() => bean.notes.push('late'))),
      );
    });
    await work.reached;
    await turns();
    expect(disposals()).toEqual([0]);
    work.open();
    await run;
    expect([built[0]!.notes, disposals(), lines.length]).toEqual([['late'], [1], 1]);
  });

  it('rejects with the failure of a beforeCompletion callback, which later ones see', async () => {
    const second = vi.fn();
    const failure = new Error('commit failed');
    const run = runInRequestScope((context) => {
      context.beforeCompletion(() => Promise.reject(failure));
      context.beforeCompletion(second);
    });
    await expect(run).rejects.toBe(failure);
    expect(second).toHaveBeenCalledExactlyOnceWith(
      expect.objectContaining({ succeeded: false, error: failure }),
    );
  });
});
