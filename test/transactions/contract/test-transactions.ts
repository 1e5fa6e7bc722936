import { Controller, Get, Inject, Param, Post } from '@nestjs/common';
import {
  beginTestTransaction,
  currentTransaction,
  isInTransaction,
  runInTransaction,
  Transactional,
} from 'nestjs-spring-scopes/transactions';
import { expect, it } from 'vitest';
import { onBothAdapters } from '../../support/app.js';
import type { Kit, Repository } from '../support/kits.js';
import { ignore, refuse, serve, start } from '../support/start.js';

@Controller()
class Routes {
  constructor(@Inject('items') private readonly items: Repository) {}

  @Get()
  list() {
    return this.items.names();
  }

  @Post('plain/:name')
  async plain(@Param('name') name: string) {
    await this.items.insert(name);
  }

  @Post('transactional/:name')
  @Transactional()
  async transactional(@Param('name') name: string) {
    await this.items.insert(name);
    if (name === 'failing') refuse();
  }
}

export function testTransactions(kit: Kit) {
  onBothAdapters('over HTTP', (adapter) => {
    it('holds across requests, failing and parallel ones too', async () => {
      const { app, get, post, stored } = await serve(kit, adapter, { controllers: [Routes] });
      await post('/plain/before');
      const { rollback } = await beginTestTransaction(app);
      const paths = ['plain/a', 'plain/before', 'transactional/b', 'transactional/failing'];
      const answers = await Promise.all(paths.map((path) => post(`/${path}`)));
      const during = (await get('/')).body;
      await rollback();
      await post('/plain/after');

      expect(answers.map(({ status }) => status)).toEqual([201, 500, 201, 500]);
      expect(during).toEqual(['a', 'b', 'before']);
      expect(await stored()).toEqual(['after', 'before']);
    });
  });

  it('lets the application commit, suspend and call back as usual', async () => {
    const { module, service, items, add, stored } = await start(kit);
    const { rollback } = await beginTestTransaction(module);
    expect(isInTransaction()).toBe(false);
    await service.run(async () => {
      currentTransaction().afterCommit(() => add('after commit'));
      await runInTransaction(() => add('new'), { propagation: 'requiresNew', timeout: 60_000 });
      await runInTransaction(() => add('without'), { propagation: 'notSupported' });
      await runInTransaction(() => add('refused'), {
        propagation: 'requiresNew',
        readOnly: true,
      }).catch(ignore);
    });
    if (kit.hasOwnTransactions) await items.own(async (inside) => inside.insert('own'));
    else await add('own');

    expect(await items.names()).toEqual(['after commit', 'new', 'own', 'without']);
    await rollback();
    expect(await stored()).toEqual([]);
  });

  it('refuses a second one, and is rolled back when the application closes', async () => {
    const { module, add, close, stored } = await start(kit);
    await beginTestTransaction(module);
    await add('a');

    await expect(beginTestTransaction(module)).rejects.toThrow('another test transaction is open');
    await close();
    expect(await stored()).toEqual([]);
  });
}
