import { RequestContextHolder, runInRequestScope } from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { openShop } from './shop.js';
import { onEveryStore } from './stores.js';

onEveryStore("the manual's session.key", ({ adapter, store }) => {
  it('finds a user that middleware set, and the user of a job', async () => {
    const key = () => (RequestContextHolder.current().user as { sid?: string })?.sid;
    const shop = await openShop(adapter, {
      cookieless: true,
      session: { key, store: store() },
      setup: (app) =>
        app.use((request: any, _response: unknown, next: () => void) => {
          request.user = { sid: request.headers['x-user'] };
          next();
        }),
    });
    const as = async (user: string, path: string) =>
      (await shop.get(path, { 'x-user': user })).body;
    await as('ann', '/do/add?item=a');
    await runInRequestScope(async () => (await shop.carts().resolve()).add('job'), {
      request: {},
      user: { sid: 'ann' },
    });
    expect([await as('ann', '/locked/items'), await as('bob', '/do/items')]).toEqual([
      ['a', 'job'],
      [],
    ]);
  });
});
