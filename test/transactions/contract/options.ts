import {
  type Isolation,
  runInTransaction,
  TransactionEndedError,
  TransactionTimeoutError,
  UnexpectedRollbackError,
} from 'nestjs-spring-scopes/transactions';
import { expect, it } from 'vitest';
import { failureOf, gate, signal } from '../../support/signals.js';
import { drizzleOnPGliteKit, type Kit } from '../support/kits.js';
import { ignore, start } from '../support/start.js';

const READ_ONLY = /read-?only/;
const textOf = (error: any) => `${error.message} ${error.cause?.message}`;

export function options(kit: Kit) {
  const onPostgres = kit.dialect === 'postgres';

  it.runIf(onPostgres).each<[Isolation, string]>([
    ['readUncommitted', 'read uncommitted'],
    ['readCommitted', 'read committed'],
    ['repeatableRead', 'repeatable read'],
    ['serializable', 'serializable'],
  ])('applies %s', async (isolation, level) => {
    const { items } = await start(kit);
    const ask = () => items.rows(`SELECT current_setting('transaction_isolation') AS level`);

    expect(await runInTransaction(ask, { isolation })).toEqual([{ level }]);
  });

  it.runIf(!onPostgres)('refuses a level that the driver lacks', async () => {
    const { add, stored } = await start(kit);
    const lacking = runInTransaction(() => add('a'), { isolation: 'repeatableRead' });

    await expect(lacking).rejects.toThrow(/isolation/);
    await runInTransaction(() => add('b'), { isolation: 'serializable' });
    expect(await stored()).toEqual(['b']);
  });

  it('joins only a transaction that is strict enough', async () => {
    const { service, add, stored } = await start(kit);
    const strict = (name: string) =>
      runInTransaction(() => add(name), { isolation: 'serializable' });
    await runInTransaction(() => strict('kept'), { isolation: 'serializable' });

    await expect(service.run(() => strict('lost'))).rejects.toThrow(
      "asks for isolation: 'serializable', but the transaction of Items.run() was not begun that way",
    );
    expect(await stored()).toEqual(['kept']);
  });

  it('refuses a write under readOnly, and allows the next', async () => {
    const { add, items, stored } = await start(kit, { poolSize: 1 });
    const error = await failureOf(() => runInTransaction(() => add('lost'), { readOnly: true }));
    await add('kept');

    expect(textOf(error)).toMatch(READ_ONLY);
    expect(await runInTransaction(() => items.names(), { readOnly: true })).toEqual(['kept']);
    expect(await stored()).toEqual(['kept']);
  });

  it('confines the readOnly of a joined method to that method', async () => {
    const { service, add, items, stored } = await start(kit);
    const reading = <T>(work: () => Promise<T>) => runInTransaction(work, { readOnly: true });
    await service.run(async () => {
      await add('a');
      expect(await reading(() => items.names())).toEqual(['a']);
      await add('b');
    });
    const error = await failureOf(() => service.run(() => reading(() => add('c')).catch(ignore)));

    expect(error).toBeInstanceOf(UnexpectedRollbackError);
    expect(textOf(error.cause)).toMatch(READ_ONLY);
    expect(await stored()).toEqual(['a', 'b']);
  });

  it('rolls back at the timeout, and refuses what the work does afterwards', async () => {
    const { add, stored } = await start(kit);
    await add('warm');
    const pause = gate();
    const late = signal<unknown>();
    const work = async () => {
      const first = add('a');
      void pause.pass().then(async () => late.fire(await failureOf(() => add('b'))));
      await first;
      await late.fired;
    };

    await expect(runInTransaction(work, { timeout: 500 })).rejects.toThrow(TransactionTimeoutError);
    pause.open();
    expect(await late.fired).toBeInstanceOf(TransactionEndedError);
    expect(await stored()).toEqual(['warm']);
  });

  it('lets a caller go on after the timeout of a nested method', async () => {
    const { service, add, items, stored } = await start(kit);
    await service.run(async () => {
      const stuck = () => add('lost').then(() => signal().fired);
      const nested = runInTransaction(stuck, { propagation: 'nested', timeout: 50 });
      await expect(nested).rejects.toThrow(TransactionTimeoutError);
      await runInTransaction(() => add('kept'), { timeout: 60_000 });
      if (!onPostgres) return;
      const limit = await items.rows(`SELECT current_setting('statement_timeout') AS setting`);
      expect(limit).toEqual([{ setting: '0' }]);
    });

    expect(await stored()).toEqual(['kept']);
  });

  // PGlite runs a statement on this very thread, so nothing can cancel it.
  it.runIf(onPostgres && kit !== drizzleOnPGliteKit)(
    'cancels a statement that runs past the timeout',
    async () => {
      const { add, items, stored } = await start(kit);
      await add('warm');
      const work = () => add('a').then(() => items.rows('SELECT 1 FROM pg_sleep(3600)'));

      await expect(runInTransaction(work, { timeout: 300 })).rejects.toThrow(
        TransactionTimeoutError,
      );
      expect(await stored()).toEqual(['warm']);
    },
  );
}
