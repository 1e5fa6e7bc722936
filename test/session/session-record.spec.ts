import { Controller, Get, Injectable, ParseIntPipe, Query } from '@nestjs/common';
import expressSession from 'express-session';
import { InjectSession, SessionAttribute } from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { useSessions } from '../fixtures/session-library.js';
import { boot, onBothAdapters } from '../support/app.js';
import { browserFor } from './browser.js';
import { call, openShop } from './shop.js';

@Injectable()
class Ages {
  constructor(@InjectSession() readonly session: any) {}
}

@Controller()
class Profile {
  constructor(private readonly ages: Ages) {}
  @Get('set') set(@Query('age') age: string) {
    this.ages.session.age = age;
  }
  @Get('renew') async renew() {
    await call(this.ages.session, 'regenerate');
    this.ages.session.age = '1';
  }
  @Get('age') age(@SessionAttribute('age', ParseIntPipe) age: number) {
    return [age];
  }
  @Get('maybe') maybe(@SessionAttribute('age', { optional: true }) age?: string) {
    return [age ?? 'unknown'];
  }
}

onBothAdapters("the session library's record", (adapter) => {
  const spec = { controllers: [Profile], providers: [Ages] };
  const withSessions = () => boot(adapter, { ...spec, setup: (app) => useSessions(app) });

  it('is written by a singleton through @InjectSession(), and read by @SessionAttribute()', async () => {
    const app = await withSessions();
    const [ann, bob] = [browserFor(app), browserFor(app)];
    await Promise.all([ann.get('/set?age=30'), bob.get('/set?age=40')]);
    expect([await ann.read('/age'), await bob.read('/age')]).toEqual([[30], [40]]);
  });

  it('is followed by the proxy through a regeneration', async () => {
    const ann = browserFor(await withSessions());
    await ann.get('/set?age=30');
    await ann.get('/renew');
    expect(await ann.read('/age')).toEqual([1]);
  });

  it('gives a 400 for a missing attribute, unless that is optional', async () => {
    const { get } = await withSessions();
    expect((await get('/age')).body).toMatchObject({
      statusCode: 400,
      message: expect.stringContaining('"age"'),
    });
    expect((await get('/maybe')).body).toEqual(['unknown']);
  });

  it.each(['/set?age=1', '/age', '/do/items'])(
    'says what to install, on %s without one',
    async (path) => {
      const { get, logs } = await openShop(adapter, { ...spec, cookieless: true });
      expect([(await get('/do/nothing')).status, (await get(path)).status]).toEqual([200, 500]);
      expect(logs).toEqual([expect.stringContaining('express-session or @fastify/session')]);
    },
  );
});

it('serves beans on Fastify with express-session as middleware', async () => {
  const shop = await openShop('fastify', {
    cookieless: true,
    setup: (app) =>
      app.use(expressSession({ secret: 'secret', resave: false, saveUninitialized: false })),
    actions: { logout: ({ request }) => call(request.raw.session, 'destroy') },
  });
  const ann = await shop.customer('a', 'b');
  expect(await ann.read('/do/items')).toEqual(['a', 'b']);
  await ann.get('/do/logout');
  await expect.poll(shop.disposals).toEqual(['destroy a,b']);
});
