import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { onBothAdapters } from '../support/app.js';
import { hasRedis } from '../support/redis.js';
import { times } from '../support/signals.js';
import { browserFor } from './browser.js';
import { buildServer, startServer } from './server-process.js';
import { useRedis } from './stores.js';

const LOCK_TTL = 2000;
const redis = useRedis();

describe.skipIf(!hasRedis)('on one Redis', () => {
  let build: ReturnType<typeof buildServer>;
  beforeAll(() => void (build = buildServer()), 90_000);
  afterAll(() => build.remove());

  onBothAdapters('two server processes', (adapter) => {
    type Server = Awaited<ReturnType<typeof startServer>>;
    let one: Server, other: Server;
    const locks = () => redis.admin().keys(`${adapter}:*:lock`);
    const start = (library: string) =>
      startServer(build.entry, [adapter, library, redis.url(), `${adapter}:`, `${LOCK_TTL}`]);
    beforeAll(
      async () => void ([one, other] = await Promise.all([start('ioredis'), start('redis')])),
      90_000,
    );
    afterAll(() => Promise.all([one?.kill(), other?.kill()]));

    /** One user, as each of the two servers sees her. */
    async function customer() {
      const here = browserFor(one);
      await here.get('/add?item=first');
      return [here, here.copy(other)] as const;
    }

    /** Resolves once the request is in its handler. */
    async function holdOnOne(browser: ReturnType<typeof browserFor>, path: string) {
      const holding = one.holding();
      const answer = browser.get(`${path}&hold`).catch(() => undefined);
      await holding;
      return { status: answer.then((each) => each?.status) };
    }

    it('stores exactly the additions that it acknowledged', async () => {
      const ann = await customer();
      const answers = await Promise.all(
        times(50, (item) => ann[item % 2]!.get(`/add?item=${item}`)),
      );
      const acknowledged = answers.flatMap(({ status }, item) => (status === 200 ? `${item}` : []));
      expect(acknowledged).not.toEqual([]);
      expect(answers.filter(({ status }) => status === 409)).toHaveLength(50 - acknowledged.length);
      for (const each of ann)
        expect((await each.read('/items')).sort()).toEqual(['first', ...acknowledged].sort());
    });

    it('lets all 50 succeed under @SessionLock()', async () => {
      const ann = await customer();
      const answers = await Promise.all(
        times(50, (item) => ann[item % 2]!.get(`/locked?item=${item}`)),
      );
      expect(answers.map(({ status }) => status)).toEqual(times(50, () => 200));
      expect(new Set(await ann[0].read('/items')).size).toBe(51);
    });

    it('renews the lock of a holder that is still working', async () => {
      const [here, there] = await customer();
      const { status } = await holdOnOne(here, '/locked?item=slow');
      const next = there.read('/locked?item=next');
      const [lock] = await locks();
      const holder = await redis.admin().get(lock!);
      await redis.admin().pexpire(lock!, 600_000);
      await expect.poll(() => redis.admin().pttl(lock!)).toBeLessThanOrEqual(LOCK_TTL);
      expect(await redis.admin().get(lock!)).toBe(holder);
      one.proceed();
      expect([await status, await next]).toEqual([200, ['first', 'slow', 'next']]);
    });

    it('does not let a holder whose lock ran out overwrite newer state', async () => {
      const [here, there] = await customer();
      const { status } = await holdOnOne(here, '/locked?item=stale');
      one.signal('SIGSTOP');
      const newer = await there.read('/locked?item=newer').finally(() => one.signal('SIGCONT'));
      one.proceed();
      expect([newer, await status]).toEqual([['first', 'newer'], 409]);
      expect(await here.read('/locked?item=again')).toEqual(['first', 'newer', 'again']);
    });

    it('does not let a slow write bring back a session that the other process has ended', async () => {
      const [here, there] = await customer();
      const { status } = await holdOnOne(here, '/add?item=late');
      const before = (await redis.admin().keys('record:*')).length;
      await there.get('/logout');
      one.proceed();
      expect(await status).toBe(409);
      expect(await redis.admin().keys('record:*')).toHaveLength(before - 1);
      expect(await here.read('/items')).toEqual([]);
    });

    it('never serves the beans again after a slow read has outlasted that logout', async () => {
      const [here, there] = await customer();
      const { status } = await holdOnOne(here, '/items?');
      await there.get('/logout');
      one.proceed();
      await status;
      // @fastify/session saves the record after every request, and the next use deletes it again.
      if (adapter === 'fastify') expect((await there.get('/items')).status).toBe(409);
      expect(await there.read('/items')).toEqual([]);
    });

    // It comes last, since it leaves one server.
    it('is blocked for at most lockTtl by a process that was killed with the lock', async () => {
      const [here, there] = await customer();
      await holdOnOne(here, '/locked?item=lost');
      const [lock] = await locks();
      expect(await redis.admin().pttl(lock!)).toSatisfy(
        (left: number) => left > 0 && left <= LOCK_TTL,
      );
      await one.kill();
      expect(await there.read('/locked?item=next')).toEqual(['first', 'next']);
    });
  });
});
