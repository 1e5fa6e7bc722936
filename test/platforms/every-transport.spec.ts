import {
  Inject,
  Injectable,
  Scope,
  UseFilters,
  UseGuards,
  UseInterceptors,
  UsePipes,
} from '@nestjs/common';
import { BaseWsExceptionFilter } from '@nestjs/websockets';
import {
  createArgumentDecorator,
  CurrentUser,
  fromUser,
  InjectValue,
  type Outcome,
  Preload,
  RequestAttribute,
  RequestContextHolder,
  RequestScope,
  runInBackground,
} from 'nestjs-spring-scopes';
import { from, ignoreElements, map, merge, of, retry, tap, throwError } from 'rxjs';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { hasRedis, startRedis } from '../support/redis.js';
import { failureOf, gate, signal, turns } from '../support/signals.js';
import { trackedBean } from '../support/tracked-bean.js';
import { isolationTest } from './support/isolation.js';
import { overRedis, type Start, transports } from './support/transports.js';

const current = () => RequestContextHolder.current();
const guard = (action: () => unknown) =>
  UseGuards({ canActivate: async () => (await action(), true) });
const interceptor = (intercept: (next: any) => any) =>
  UseInterceptors({ intercept: (_host: unknown, next: any) => intercept(next) });

/** Leaves the answer to Nest. A gateway's filter has to ask for that. */
const answerAsUsual = (error: unknown, host: any) =>
  host.getType() === 'ws' ? new BaseWsExceptionFilter().catch(error, host) : undefined;

function failToCommit() {
  current().beforeCompletion(async () => {
    await turns(3);
    throw new Error('the commit failed');
  });
}

function behavesLikeARequest(start: Start) {
  it('gives each of 200 overlapping units its own bean, and disposes each once', async () => {
    const { Tracked, names, work, verify } = isolationTest();
    const { call, logs } = await start({ bean: Tracked, handle: work });
    const answers = await Promise.all(names.map((name) => call(name)));
    expect(new Set(answers.map(({ value }) => value))).toEqual(new Set(names));
    await verify();
    expect(logs).toEqual([]);
  });

  it('runs guards, interceptors, pipes and filters with the same bean as the handler', async () => {
    const { Tracked, built, disposals } = trackedBean();
    @Injectable()
    class Enhancer {
      constructor(@Inject(Tracked) private readonly bean: any) {}
      async canActivate() {
        await turns(2);
        return this.bean.notes.push('guard') > 0;
      }
      intercept(_host: unknown, next: any) {
        this.bean.notes.push('before');
        return next.handle().pipe(tap({ error: () => this.bean.notes.push('after') }));
      }
      async transform(value: unknown) {
        await turns(2);
        this.bean.notes.push('pipe');
        return value;
      }
      catch(error: unknown, host: unknown) {
        this.bean.notes.push(`filter, ${this.bean.disposals} disposals`);
        return answerAsUsual(error, host);
      }
    }
    const { call } = await start({
      bean: Tracked,
      decorators: [UseGuards, UseInterceptors, UsePipes, UseFilters].map((use) => use(Enhancer)),
      handle(bean) {
        bean.notes.push('handler');
        throw new Error('refused');
      },
    });
    expect(await call()).toHaveProperty('error');
    await expect.poll(disposals).toEqual([1]);
    expect(built[0]!.notes).toEqual([
      'guard',
      'before',
      'pipe',
      'handler',
      'after',
      'filter, 0 disposals',
    ]);
  });

  it('gives @CurrentUser the user that a guard sets, and tells the next sender 401', async () => {
    const users = [{ name: 'ada' }, undefined];
    const { call } = await start({
      bean: trackedBean().Tracked,
      decorators: [guard(() => users[0] && current().setUser(users.shift()))],
      parameters: [CurrentUser('name')],
      handle: (_bean, _data, name) => name,
    });
    expect(await call()).toEqual({ value: 'ada' });
    const { error } = await call();
    expect(error.message).toBe('Unauthorized');
    // A GraphQL error has a path, and whether it shows a status is up to the driver.
    if (!error.path) expect(error).toMatchObject({ status: 'error', statusCode: 401 });
  });

  it('preloads after guards, and gives pipes what argument resolvers found', async () => {
    @RequestScope()
    class Settings {
      theme = '';
      async onScopeInit() {
        await turns(2);
        this.theme = `${current().getAttribute<string>('tenant')}-dark`;
      }
    }
    @Injectable()
    class ThemeResolver {
      constructor(@Inject(Settings) private readonly settings: Settings) {}
      async resolveArgument() {
        await turns(2);
        return this.settings.theme;
      }
    }
    const shout = { transform: (value: string) => value.toUpperCase() };
    const { call } = await start({
      bean: Settings,
      providers: [ThemeResolver],
      decorators: [guard(() => current().setAttribute('tenant', 'acme')), Preload(Settings)],
      parameters: [createArgumentDecorator(ThemeResolver)(shout), RequestAttribute('tenant')],
      handle: (settings, _data, theme, tenant) => [settings.theme, theme, tenant].join(),
    });
    expect(await call()).toEqual({ value: 'acme-dark,ACME-DARK,acme' });
  });

  it('commits before it replies, and rolls back after a failure', async () => {
    const events: unknown[] = [];
    const { call } = await start({
      bean: trackedBean().Tracked,
      handle(_bean, data) {
        current().beforeCompletion(async ({ succeeded, error }) => {
          await turns(20);
          events.push(succeeded ? 'commit' : `rollback: ${(error as Error).message}`);
        });
        if (data === 'bad') throw new Error('refused');
        return data;
      },
    });
    events.push(await call('good'));
    expect(await call('bad')).toHaveProperty('error');
    await expect.poll(() => events).toEqual(['commit', { value: 'good' }, 'rollback: refused']);
  });

  it.each<[string, () => unknown, any[]]>([
    ['a value', () => 'saved', []],
    ['an Observable', () => of('saved'), []],
    ["an interceptor's own reply", () => 'unused', [interceptor(() => of('cached'))]],
    ['a retry', () => 'saved', [interceptor((next) => next.handle().pipe(retry(1)))]],
  ])('sends an error in place of %s when the commit fails', async (_name, handle, decorators) => {
    const outcome = signal<Outcome>();
    const { call, logs } = await start({
      bean: trackedBean().Tracked,
      decorators: [
        guard(() => (failToCommit(), current().onComplete(outcome.fire))),
        ...decorators,
      ],
      handle,
    });
    expect((await call()).error).toMatchObject({ message: 'Internal server error' });
    expect(await outcome.fired).toMatchObject({ succeeded: false });
    expect(logs).toEqual([expect.stringContaining('the commit failed')]);
  });

  it('stays open for an Observable reply, and for background work after it', async () => {
    const { Tracked, built, disposals } = trackedBean();
    const [reply, background] = [gate(), gate()];
    const { call } = await start({
      bean: Tracked,
      handle(bean) {
        void runInBackground(async () => bean.notes.push(await background.pass(bean.serial)));
        return from(reply.pass()).pipe(map(() => `disposals: ${bean.disposals}`));
      },
    });
    const answer = call();
    await reply.reached;
    await turns();
    reply.open();
    expect(await answer).toEqual({ value: 'disposals: 0' });
    await turns();
    expect(disposals()).toEqual([0]);
    background.open();
    await expect.poll(disposals).toEqual([1]);
    expect(built[0]!.notes).toHaveLength(1);
  });

  it('disposes nothing under a handler that an interceptor has given up on', async () => {
    const { Tracked, disposals } = trackedBean();
    const handler = gate();
    const timeout = from(handler.reached).pipe(
      tap(() => {
        throw new Error('timed out');
      }),
      ignoreElements(),
    );
    const { call } = await start({
      bean: Tracked,
      decorators: [interceptor((next) => merge(next.handle(), timeout))],
      handle: (bean) => handler.pass(bean.serial),
    });
    expect(await call()).toHaveProperty('error');
    await turns();
    expect(disposals()).toEqual([0]);
    handler.open();
    await expect.poll(disposals).toEqual([1]);
  });

  it('records the error of an Observable reply in the outcome', async () => {
    const outcome = signal<Outcome>();
    const error = new Error('broken stream');
    const { call } = await start({
      bean: trackedBean().Tracked,
      handle: () => (current().beforeCompletion(outcome.fire), throwError(() => error)),
    });
    expect(await call()).toHaveProperty('error');
    expect(await outcome.fired).toMatchObject({ succeeded: false, error });
  });

  it('refuses at boot a payload whose DTO has a field that only the server may set', async () => {
    class CreateOrder {
      @InjectValue(fromUser('id')) ownerId!: string;
    }
    const error = await failureOf(() =>
      start({ bean: trackedBean().Tracked, payloadType: CreateOrder, handle: () => 'saved' }),
    );
    expect(error.message).toMatch(/Handlers\.run.*CreateOrder.*"ownerId"[^]*OmitType/);
  });
}

/** Nest 11 builds no gateway per connection, so gateways have a test of their own. */
function worksBesideNestsRequestScope(start: Start) {
  it('serves a handler that Nest builds per request, from the first one on', async () => {
    const { Tracked, disposals } = trackedBean();
    let count = 0;
    @Injectable({ scope: Scope.REQUEST })
    class Native {
      readonly serial = ++count;
      constructor(@Inject(Tracked) readonly ours: any) {}
    }
    const { call } = await start({
      bean: Native,
      providers: [Tracked],
      decorators: [guard(() => current().setUser('ada'))],
      parameters: [CurrentUser()],
      handle(native, data, user) {
        if (data === 'bad') failToCommit();
        return [native.serial, native.ours.serial, user].join();
      },
    });
    expect([await call(), await call()]).toEqual([{ value: '1,1,ada' }, { value: '2,2,ada' }]);
    expect(await call('bad')).toHaveProperty('error');
    await expect.poll(disposals).toEqual([1, 1, 1]);
  });
}

describe.each(Object.entries(transports))('%s', (name, start) => {
  behavesLikeARequest(start);
  if (name !== 'socket.io' && name !== 'ws') worksBesideNestsRequestScope(start);
});

describe.skipIf(!hasRedis)('a Redis microservice', () => {
  let redis: Awaited<ReturnType<typeof startRedis>>;
  beforeAll(async () => void (redis = await startRedis()));
  afterAll(() => redis.close());
  const start = overRedis(() => redis.port);
  behavesLikeARequest(start);
  worksBesideNestsRequestScope(start);
});
