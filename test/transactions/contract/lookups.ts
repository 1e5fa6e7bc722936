import { ApplicationBeans, runInRequestScope, scopedProvider } from 'nestjs-spring-scopes';
import { runInTransaction } from 'nestjs-spring-scopes/transactions';
import { expect, it } from 'vitest';
import type { Kit, Repository } from '../support/kits.js';
import { start } from '../support/start.js';

/** What the package itself calls while a transaction holds the last connection. */
export function lookups(kit: Kit) {
  it('finds the user on the connection of the transaction', async () => {
    const useFactory = (items: Repository) => ({ resolveUser: items.names });
    const { add } = await start(kit, {
      poolSize: 1,
      options: { currentUser: 'users' },
      providers: [{ provide: 'users', inject: ['items'], useFactory }],
    });
    const user = await runInRequestScope((context) =>
      runInTransaction(() => add('ann').then(() => context.resolveUser())),
    );

    expect(user).toEqual(['ann']);
  });

  it('gives up on a shared bean that needs a second connection', async () => {
    const useFactory = async (items: Repository) => ({ names: await items.names() });
    const { module, add, stored } = await start(kit, {
      poolSize: 1,
      options: { initTimeout: 50 },
      providers: [
        scopedProvider({ provide: 'menu', scope: 'refresh', inject: ['items'], useFactory }),
      ],
    });
    const menu = module.get(ApplicationBeans).providerOf('menu');

    await expect(runInTransaction(() => add('a').then(() => menu.resolve()))).rejects.toThrow(
      'was not ready after 50 ms',
    );
    expect(await stored()).toEqual([]);
  });
}
