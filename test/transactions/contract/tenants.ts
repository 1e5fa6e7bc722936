import { Controller, Inject, Param, Post } from '@nestjs/common';
import { keyedScope, runInRequestScope, SCOPE_KEY, scopedProvider } from 'nestjs-spring-scopes';
import {
  beginTestTransaction,
  runInTransaction,
  Transactional,
  TransactionModule,
} from 'nestjs-spring-scopes/transactions';
import { expect, it } from 'vitest';
import { type Adapter, boot, compile, onBothAdapters } from '../../support/app.js';
import { times, turns } from '../../support/signals.js';
import type { Kit } from '../support/kits.js';
import { CLIENT, ignore, openClient, Refusal, refuse, start } from '../support/start.js';

async function openTenants(kit: Kit, adapter: Adapter) {
  @Controller()
  class Orders {
    constructor(@Inject(CLIENT) private readonly client: any) {}

    @Post(':name')
    @Transactional()
    async place(@Param('name') name: string) {
      await kit.repository(this.client).insert(`${name}a`);
      await turns(2);
      await kit.repository(this.client).insert(`${name}b`);
      if (name.startsWith('failing')) refuse();
    }
  }

  const tenants: any = { one: await openClient(kit, 'one'), two: await openClient(kit, 'two') };
  const client = scopedProvider({
    provide: CLIENT,
    scope: 'tenant',
    inject: [SCOPE_KEY],
    // Asynchronous and not preloaded: the transaction waits for it.
    useFactory: async (tenant: string) => tenants[tenant].client,
    dispose: ignore,
  });
  const app = await boot(adapter, {
    options: { scopes: { tenant: keyedScope({ key: ({ request }) => request.headers.tenant }) } },
    imports: [TransactionModule.forRoot(kit.adapter(CLIENT))],
    controllers: [Orders],
    providers: [client],
  });
  const stored = async () => [await tenants.one.stored(), await tenants.two.stored()];
  return { ...app, stored };
}

export function tenants(kit: Kit) {
  onBothAdapters('two tenant databases', (adapter) => {
    it('keep 60 parallel requests apart', async () => {
      const { post, stored } = await openTenants(kit, adapter);
      const orders = times(60, (index) => ({
        tenant: index % 2 === 0 ? 'one' : 'two',
        name: `${index % 3 === 0 ? 'failing' : 'order'}${index}`,
      }));
      const answers = await Promise.all(
        orders.map(({ tenant, name }) => post(`/${name}`, {}, { tenant })),
      );
      const rowsOf = (wanted: string) =>
        orders
          .filter(({ tenant, name }) => tenant === wanted && name.startsWith('order'))
          .flatMap(({ name }) => [`${name}a`, `${name}b`])
          .sort();

      expect(answers.map(({ status }) => status)).toEqual(
        times(60, (index) => (index % 3 === 0 ? 500 : 201)),
      );
      expect(await stored()).toEqual([rowsOf('one'), rowsOf('two')]);
    });
  });

  it('holds a test transaction on each tenant, opened after it began', async () => {
    const { app, post, stored } = await openTenants(kit, 'express');
    const { rollback } = await beginTestTransaction(app);
    const statuses = [];
    for (const tenant of ['one', 'two', 'one'])
      statuses.push((await post('/order', {}, { tenant })).status);
    await rollback();

    // The third request met the rows of the first.
    expect(statuses).toEqual([201, 201, 500]);
    expect(await stored()).toEqual([[], []]);
  });

  it('shares nothing between two applications', async () => {
    const first = await start(kit, { database: 'one' });
    const second = await start(kit, { database: 'two' });
    const outer = first.service.run(async () => {
      await first.add('lost');
      await second.add('plain');
      await second.service.run(() => runInTransaction(() => second.add('own')));
      await second.service.run(() => second.add('undone').then(refuse)).catch(ignore);
      refuse();
    });

    await expect(outer).rejects.toThrow(Refusal);
    expect([await first.stored(), await second.stored()]).toEqual([[], ['own', 'plain']]);
    await expect(runInRequestScope(() => runInTransaction(ignore))).rejects.toThrow(
      'several applications are open',
    );
  });

  it('keeps the transactions of two managers apart', async () => {
    const [main, audit] = [await openClient(kit, 'one'), await openClient(kit, 'two')];
    const { module } = await compile({
      imports: [
        TransactionModule.forRoot({ default: kit.adapter('main'), audit: kit.adapter('audit') }),
      ],
      providers: [
        { provide: 'main', useValue: main.client },
        { provide: 'audit', useValue: audit.client },
      ],
    });
    await module.init();
    const both = async () => {
      await kit.repository(main.client).insert('a');
      await kit.repository(audit.client).insert('a');
    };
    const outer = runInTransaction(() => runInTransaction(both, { manager: 'audit' }).then(refuse));

    await expect(outer).rejects.toThrow(Refusal);
    expect([await main.stored(), await audit.stored()]).toEqual([[], ['a']]);
  });
}
