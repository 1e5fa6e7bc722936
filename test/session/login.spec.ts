import { Authenticator } from '@fastify/passport';
import { UseGuards } from '@nestjs/common';
import { endSessionBeans } from 'nestjs-spring-scopes';
import { Passport } from 'passport';
import { Strategy } from 'passport-local';
import { expect, it } from 'vitest';
import type { Adapter } from '../support/app.js';
import { gate } from '../support/signals.js';
import { call, openShop, type ShopSpec } from './shop.js';
import { onEveryStore } from './stores.js';

/** The adapter's Passport, with a guard that logs in whoever sends a user name. */
function passportFor(adapter: Adapter) {
  const passport: any = adapter === 'express' ? new Passport() : new Authenticator();
  const same =
    adapter === 'express'
      ? (user: string, done: any) => done(null, user)
      : async (user: string) => user;
  passport.use(
    'local',
    new Strategy((name: string, _password: string, done: any) => done(null, name)),
  );
  passport[adapter === 'express' ? 'serializeUser' : 'registerUserSerializer'](same);
  passport[adapter === 'express' ? 'deserializeUser' : 'registerUserDeserializer'](same);

  async function logIn(request: any, response: any) {
    const keepSessionInfo = 'keep' in request.query;
    const authenticate = passport.authenticate('local', { keepSessionInfo, authInfo: false });
    if (adapter === 'express') await call({ authenticate }, 'authenticate', request, response);
    else await authenticate.call(request.server, request, response);
  }
  return {
    async setup(this: void, app: any) {
      if (adapter === 'express') return void app.use(passport.session());
      await app.register(passport.initialize());
      await app.register(passport.secureSession());
    },
    guard: {
      async canActivate(host: any) {
        const [request, response] = host.getArgs();
        if (request.query.username) await logIn(request, response);
        return true;
      },
    },
    logIn: (request: any, options: object) =>
      adapter === 'express'
        ? call(request, 'logIn', 'ann', options)
        : request.logIn('ann', options),
    logOut: (request: any) => (adapter === 'express' ? call(request, 'logOut') : request.logOut()),
  };
}

const LOGIN = 'username=ann&password=secret';

onEveryStore('a Passport login', ({ adapter, store, stored }) => {
  function shopWith(spec: ShopSpec = {}) {
    const passport = passportFor(adapter);
    const keeping = (request: any) => passport.logIn(request, { keepSessionInfo: true });
    return openShop(adapter, {
      session: { store: store(), ...spec.session },
      setup: passport.setup,
      decorators: [UseGuards(passport.guard)],
      actions: {
        me: ({ cart, request }) => [request.user ?? 'nobody', ...cart.items],
        login: ({ request }) => keeping(request),
        logout: ({ request }) => passport.logOut(request),
        around: async ({ cart, request }) => (
          cart.add('before'),
          await keeping(request),
          cart.add('after')
        ),
        after: async ({ cart, request }) => (await keeping(request), cart.add('after')),
        ...spec.actions,
      },
    });
  }

  it('ends the cart, and leaves nothing under the old id', async () => {
    const shop = await shopWith();
    const ann = await shop.customer('a');
    const old = ann.copy();
    expect(await ann.read(`/do/me?${LOGIN}`)).toEqual(['ann']);
    expect([await ann.read('/do/me'), await old.read('/do/me')]).toEqual([['ann'], ['nobody']]);
    await expect.poll(shop.disposals).toEqual(['destroy a']);
  });

  it.each([
    ['in a guard', `/do/add?item=b&keep&${LOGIN}`, ['a', 'b']],
    ['on a locked route', `/locked/add?item=b&keep&${LOGIN}`, ['a', 'b']],
    ['in a controller that has no session bean', '/lobby/login', ['a']],
    ['between two changes', '/do/around', ['a', 'before', 'after']],
    ['before the first use', '/do/after', ['a', 'after']],
  ])('keeps the cart with keepSessionInfo %s, under the new id only', async (_, path, items) => {
    const shop = await shopWith();
    const ann = await shop.customer('a');
    const old = ann.copy();
    expect((await ann.get(path)).status).toBe(200);
    expect(ann.cookie).not.toBe(old.cookie);
    expect(await ann.read('/do/me')).toEqual(['ann', ...items]);
    expect([shop.events, shop.logs]).toEqual([['init'], []]);
    expect(await old.read('/do/me')).toEqual(['nobody']);
  });

  it('keeps a cart that began in the request of the login', async () => {
    const ann = await (await shopWith()).customer();
    await ann.get('/do/around');
    expect(await ann.read('/do/me')).toEqual(['ann', 'before', 'after']);
  });

  it.runIf(stored)('warns when the answer that held the cart to keep was lost', async () => {
    const real = store()!;
    // As a client does that sends its command again after a reconnect.
    const take = async (key: string, endedFor: number) => (
      await real.take(key, endedFor),
      real.take(key, endedFor)
    );
    const shop = await shopWith({
      session: { store: Object.assign(Object.create(real), { take }) },
    });
    const ann = await shop.customer('a');
    await ann.get('/do/login');
    expect(await ann.read('/do/me')).toEqual(['ann']);
    expect(shop.logs).toEqual([expect.stringContaining('A login was to keep the beans')]);
  });

  it('starts a new cart when the one to keep is gone', async () => {
    const shop = await shopWith({ actions: { end: endSessionBeans } });
    const ann = await shop.customer('a');
    await ann.get('/do/end');
    expect(await ann.read('/do/after')).toEqual(['after']);
    expect(await ann.read('/do/me')).toEqual(['ann', 'after']);
  });

  it('does not acknowledge and then lose an addition that the login overtakes', async () => {
    const slow = gate();
    const shop = await shopWith({
      actions: { slow: async ({ cart }) => (await slow.pass(), cart.add('b')) },
    });
    const ann = await shop.customer('a');
    const late = ann.copy().get('/do/slow');
    await slow.reached;
    await ann.get('/lobby/login');
    slow.open();
    const { status, headers } = await late;
    expect([status, await ann.read('/do/items')]).toEqual(
      stored ? [409, ['a']] : [200, ['a', 'b']],
    );
    expect(headers['set-cookie']).toBeUndefined();
  });

  it('ends the cart at logout', async () => {
    const shop = await shopWith();
    const ann = await shop.customer();
    await ann.get(`/do/add?item=a&${LOGIN}`);
    await ann.get('/lobby/logout');
    expect(await ann.read('/do/me')).toEqual(['nobody']);
    await expect.poll(shop.disposals).toEqual(['destroy a']);
  });
});
