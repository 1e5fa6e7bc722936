import { runInRequestScope } from 'nestjs-spring-scopes';
import {
  currentTransaction,
  runInTransaction,
  TransactionTimeoutError,
  UnexpectedRollbackError,
} from 'nestjs-spring-scopes/transactions';
import { describe, expect, it } from 'vitest';
import { barrier, failureOf, gate, times, turns } from '../../support/signals.js';
import type { Kit, Repository } from '../support/kits.js';
import { postgresDatabase } from '../support/servers.js';
import { ignore, refuse, start } from '../support/start.js';

async function killConnectionOf(items: Repository) {
  const [{ pid }] = await items.rows('SELECT pg_backend_pid() AS pid');
  const { observer } = await postgresDatabase('one');
  await observer.query('SELECT pg_terminate_backend($1)', [pid]);
  const alive = () => observer.query('SELECT 1 FROM pg_stat_activity WHERE pid = $1', [pid]);
  await expect.poll(async () => (await alive()).rowCount).toBe(0);
}

/** Prisma's pool may hand out a killed connection once, before it has seen the socket close. */
const onceRecovered = (work: () => Promise<unknown>) => work().catch(work);

export function connections(kit: Kit) {
  it('serves more transactions than it has connections', async () => {
    const { service, add, stored } = await start(kit, { poolSize: 2 });
    await Promise.allSettled(
      times(10, (index) =>
        service.run(async () => {
          await add(`n${index}`);
          if (index % 2 === 1) refuse();
        }),
      ),
    );

    expect(await stored()).toEqual(['n0', 'n2', 'n4', 'n6', 'n8']);
  });

  it('counts the wait for a connection towards the timeout', async () => {
    const { service, add, stored } = await start(kit, { poolSize: 1 });
    const pause = gate();
    const holder = service.run(() => pause.pass());
    await pause.reached;

    await expect(runInTransaction(() => add('a'), { timeout: 20 })).rejects.toThrow(
      TransactionTimeoutError,
    );
    pause.open();
    await holder;
    await service.run(() => add('next'));
    expect(await stored()).toEqual(['next']);
  });

  describe.runIf(kit.pooled)('in a pool', () => {
    it('gives up requiresNew when its callers hold every connection', async () => {
      const { service, add, stored } = await start(kit, { poolSize: 2, maxWait: 100 });
      const [allBegun, allRefused] = [barrier(2), barrier(2)];
      const errors = await Promise.all(
        times(2, (index) =>
          service.run(async () => {
            await add(`outer${index}`);
            await allBegun();
            const error = await failureOf(() =>
              runInTransaction(() => add(`inner${index}`), { propagation: 'requiresNew' }),
            );
            await allRefused();
            return error;
          }),
        ),
      );
      await service.run(() => add('next'));

      for (const error of errors) expect(error).toBeInstanceOf(TransactionTimeoutError);
      expect(await stored()).toEqual(['next', 'outer0', 'outer1']);
    });

    it('runs after-commit work with the connection given back', async () => {
      const { service, add, stored } = await start(kit, { poolSize: 1 });
      await service.run(() => currentTransaction().afterCommit(() => service.run(() => add('a'))));

      expect(await stored()).toEqual(['a']);
    });

    it('fails when the connection is killed, even if the work catches that', async () => {
      const { service, add, items, stored } = await start(kit, { poolSize: 1 });
      const outer = service.run(async () => {
        await add('a');
        await killConnectionOf(items);
        await add('b').catch(ignore);
      });

      await expect(outer).rejects.toThrow(UnexpectedRollbackError);
      await onceRecovered(() => service.run(() => add('next')));
      expect(await stored()).toEqual(['next']);
    });

    it('fails when the connection is killed just before the commit', async () => {
      const { service, add, items, stored } = await start(kit, { poolSize: 1 });
      const heard: string[] = [];
      const outer = service.run(async () => {
        currentTransaction().afterCommit(() => heard.push('afterCommit'));
        currentTransaction().afterCompletion((outcome) => heard.push(outcome));
        await add('a');
        await killConnectionOf(items);
      });

      await expect(outer).rejects.toThrow();
      await onceRecovered(() => service.run(() => add('next')));
      expect(heard).toEqual(['unknown']);
      expect(await stored()).toEqual(['next']);
    });
  });

  describe.runIf(!kit.pooled)('on one connection', () => {
    it("keeps others' queries out of an open transaction", async () => {
      const { service, add, items, stored } = await start(kit);
      const pause = gate();
      const failing = service
        .run(() =>
          add('lost')
            .then(() => pause.pass())
            .then(refuse),
        )
        .catch(ignore);
      await pause.reached;
      const others = Promise.all([items.names(), add('plain'), service.run(() => add('own'))]);
      await turns();
      pause.open();
      await failing;

      expect((await others)[0]).not.toContain('lost');
      expect(await stored()).toEqual(['own', 'plain']);
    });

    it('ends the wait of a transaction for work that has left it', async () => {
      const { service, add, stored } = await start(kit, { maxWait: 50 });
      const outer = service.run(() => runInRequestScope(() => add('a')));

      await expect(outer).rejects.toThrow(TransactionTimeoutError);
      expect(await stored()).toEqual([]);
    });
  });
}
