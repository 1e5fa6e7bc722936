import { expect, it } from 'vitest';
import { onBothAdapters } from '../support/app.js';
import { gate } from '../support/signals.js';
import { call, openShop } from './shop.js';

onBothAdapters('a session in memory', (adapter) => {
  it.each(['loads', 'changes'])(
    'lets the first byte out at once when a request %s it',
    async (use) => {
      const shop = await openShop(adapter, {
        actions: {
          write({ cart, response }) {
            if (use === 'changes') cart.add('b');
            const raw = response.raw ?? response;
            const before = raw.socket.bytesWritten;
            raw.flushHeaders();
            raw.end(String(raw.socket.bytesWritten > before));
          },
        },
      });
      const ann = await shop.customer('a');
      expect(await ann.read('/res/write')).toBe('true');
    },
  );

  it.each(['before', 'after'])(
    'does not send the old cookie from a request that loads it %s a login overtakes it',
    async (when) => {
      const slow = gate();
      const shop = await openShop(adapter, {
        actions: {
          async slow({ request }) {
            await slow.pass();
            if (when === 'after')
              await shop
                .carts()
                .resolve()
                .then(undefined, () => {});
            request.session.seen = true;
          },
          login: async ({ request }) => (
            await call(request.session, 'regenerate'),
            (request.session.user = 'ann')
          ),
        },
      });
      const ann = await shop.customer('a');
      const late = ann.copy().get(when === 'before' ? '/do/slow' : '/lobby/slow');
      await slow.reached;
      await ann.get('/lobby/login');
      slow.open();
      const { status, headers } = await late;
      expect([status, headers['set-cookie'], shop.records.size]).toEqual([200, undefined, 1]);
    },
  );
});
