import { bindToScope } from 'nestjs-spring-scopes';
import { runInTransaction } from 'nestjs-spring-scopes/transactions';
import { describe, expect, it } from 'vitest';
import { signal, times } from '../../support/signals.js';
import type { Kit } from '../support/kits.js';
import { ignore, Refusal, refuse, start } from '../support/start.js';

export function clients(kit: Kit) {
  it('runs a lazy query that is returned inside the transaction', async () => {
    const { service, items, stored } = await start(kit);
    const readOnly = runInTransaction(() => items.insert('refused'), { readOnly: true });
    await expect(readOnly).rejects.toThrow();
    await service.run(() => items.insert('kept'));
    await service.run(async () => {
      const doomed = async () => {
        await runInTransaction(() => items.insert('lost'));
        refuse();
      };
      await runInTransaction(doomed, { propagation: 'nested' }).catch(ignore);
    });

    expect(await stored()).toEqual(['kept']);
  });

  it('queues queries that overlap', async () => {
    const { service, add, stored } = await start(kit);
    const names = times(9, (index) => `n${index}`);
    await service.run(() => Promise.all(names.map(add)));

    expect(await stored()).toEqual(names);
  });

  it('is joined by a callback that bindToScope() has tied to it', async () => {
    const { service, add, stored } = await start(kit);
    const handed = signal<() => Promise<void>>();
    const called = handed.fired.then((callback) => callback());
    const outer = service.run(async () => {
      handed.fire(bindToScope(() => add('lost')));
      await called;
      refuse();
    });

    await expect(outer).rejects.toThrow(Refusal);
    expect(await stored()).toEqual([]);
  });

  describe.runIf(kit.hasOwnTransactions)("the ORM's own transaction call", () => {
    it('rolls back with ours', async () => {
      const { service, items, stored } = await start(kit);
      const outer = service.run(() => items.own(async (inside) => inside.insert('a')).then(refuse));

      await expect(outer).rejects.toThrow(Refusal);
      expect(await stored()).toEqual([]);
    });

    it('is a savepoint, for its handle and for the client', async () => {
      const { service, items, add, stored } = await start(kit);
      await service.run(async () => {
        const failing = items.own(async (inside) => {
          await inside.insert('by handle');
          await add('by client');
          refuse();
        });
        const working = items.own(async (inside) => {
          await inside.own(async (deeper) => deeper.insert('deeper').then(refuse)).catch(ignore);
          await runInTransaction(() => inside.insert('kept'), { propagation: 'nested' });
          return inside.names();
        });
        await expect(failing).rejects.toThrow(Refusal);
        expect(await working).toEqual(['kept']);
      });

      expect(await stored()).toEqual(['kept']);
    });

    it('gives a handle that is of no use afterwards', async () => {
      const { service, items, stored } = await start(kit);
      const { handle } = await service.run(() => items.own(async (inside) => ({ handle: inside })));

      await expect(async () => handle.insert('late')).rejects.toThrow();
      expect(await stored()).toEqual([]);
    });

    it('works as before outside ours', async () => {
      const { items, stored } = await start(kit);
      await Promise.all([
        items.own(async (inside) => inside.insert('lost').then(refuse)).catch(ignore),
        items.own(async (inside) => inside.insert('kept')),
      ]);

      expect(await stored()).toEqual(['kept']);
    });
  });
}
