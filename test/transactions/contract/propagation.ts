import {
  isInTransaction,
  type Propagation,
  runInTransaction,
  TransactionError,
} from 'nestjs-spring-scopes/transactions';
import { expect, it } from 'vitest';
import { failureOf } from '../../support/signals.js';
import type { Kit } from '../support/kits.js';
import { ignore, Refusal, refuse, start } from '../support/start.js';

export function propagation(kit: Kit) {
  it('commits a method that returns, and rolls back one that throws', async () => {
    const { service, add, stored } = await start(kit);

    expect(await service.run(() => add('kept').then(() => 7))).toBe(7);
    await expect(service.run(() => add('lost').then(refuse))).rejects.toThrow(Refusal);
    expect(await stored()).toEqual(['kept']);
  });

  it.runIf(kit.pooled)('shows its writes to itself, and to nobody else', async () => {
    const { service, add, items, stored } = await start(kit);
    const seen = await service.run(async () => {
      await add('a');
      return [await items.names(), await stored()];
    });

    expect(seen).toEqual([['a'], []]);
  });

  it.each<[Propagation, boolean]>([
    ['required', true],
    ['requiresNew', true],
    ['nested', true],
    ['supports', false],
    ['notSupported', false],
    ['never', false],
  ])('%s, on its own, begins a transaction: %s', async (propagation, begins) => {
    const { add, stored } = await start(kit);
    const work = async () => {
      expect(isInTransaction()).toBe(begins);
      await add('a');
      refuse();
    };

    await expect(runInTransaction(work, { propagation })).rejects.toThrow(Refusal);
    expect(await stored()).toEqual(begins ? [] : ['a']);
  });

  it.each<Propagation>(['required', 'supports', 'mandatory', 'nested'])(
    '%s commits and rolls back with its caller',
    async (propagation) => {
      const { service, add, stored } = await start(kit);
      const inner = (name: string) => runInTransaction(() => add(name), { propagation });
      await service.run(() => inner('kept'));
      await service.run(() => inner('lost').then(refuse)).catch(ignore);

      expect(await stored()).toEqual(['kept']);
    },
  );

  it('nested undoes only its own writes', async () => {
    const { service, add, stored } = await start(kit);
    const nested = (work: () => Promise<unknown>) =>
      runInTransaction(work, { propagation: 'nested' });
    await service.run(async () => {
      await add('a');
      await nested(async () => {
        await add('b');
        await nested(() => add('lost').then(refuse)).catch(ignore);
        await nested(() => add('a')).catch(ignore);
      });
      await add('c');
    });

    expect(await stored()).toEqual(['a', 'b', 'c']);
  });

  const suspending: Propagation[] = ['requiresNew', 'notSupported'];

  it.runIf(kit.pooled).each(suspending)('%s outlasts its caller', async (propagation) => {
    const { service, add, items, stored } = await start(kit);
    const outer = service.run(async () => {
      await add('before');
      expect(await runInTransaction(() => items.names(), { propagation })).toEqual([]);
      await runInTransaction(() => add('kept'), { propagation });
      await add('after');
      refuse();
    });

    await expect(outer).rejects.toThrow(Refusal);
    expect(await stored()).toEqual(['kept']);
  });

  it.runIf(kit.pooled)('requiresNew may fail without its caller', async () => {
    const { service, add, stored } = await start(kit);
    await service.run(async () => {
      const inner = () => add('lost').then(refuse);
      await runInTransaction(inner, { propagation: 'requiresNew' }).catch(ignore);
      await add('kept');
    });

    expect(await stored()).toEqual(['kept']);
  });

  it.runIf(!kit.pooled).each(suspending)(
    '%s is refused a second connection',
    async (propagation) => {
      const { service, add, stored } = await start(kit);
      const error = await failureOf(() =>
        service.run(() => runInTransaction(() => add('a'), { propagation })),
      );

      expect(error).toBeInstanceOf(TransactionError);
      expect(error.message).toContain('the database has only one, and Items.run() holds it');
      expect(await stored()).toEqual([]);
    },
  );

  it('mandatory refuses to run alone, and never refuses a transaction', async () => {
    const { service, add, stored } = await start(kit);
    const inner = (propagation: Propagation) => runInTransaction(() => add('a'), { propagation });

    await expect(inner('mandatory')).rejects.toThrow('was called outside a transaction');
    await expect(service.run(() => inner('never'))).rejects.toThrow(
      'was called in the transaction of Items.run()',
    );
    expect(await stored()).toEqual([]);
  });
}
