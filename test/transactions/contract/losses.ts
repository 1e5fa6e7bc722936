import { runInBackground, runInRequestScope } from 'nestjs-spring-scopes';
import {
  currentTransaction,
  isInTransaction,
  runInTransaction,
  TransactionEndedError,
  TransactionTimeoutError,
  UnexpectedRollbackError,
} from 'nestjs-spring-scopes/transactions';
import { expect, it } from 'vitest';
import { failureOf, gate, turns } from '../../support/signals.js';
import type { Kit } from '../support/kits.js';
import { ignore, Refusal, refuse, start } from '../support/start.js';

const nested = <T>(work: () => Promise<T>) => runInTransaction(work, { propagation: 'nested' });

export function losses(kit: Kit) {
  it("rolls all back, and says why, when a joined method's failure is caught", async () => {
    const { service, add, stored } = await start(kit);
    const error = await failureOf(() =>
      service.run(async () => {
        await add('a');
        await service.run(() => add('b').then(refuse)).catch(ignore);
        await add('c');
      }),
    );

    expect(error).toBeInstanceOf(UnexpectedRollbackError);
    expect(error.cause).toBeInstanceOf(Refusal);
    expect(await stored()).toEqual([]);
  });

  it.runIf(kit.dialect === 'postgres')('reports a caught SQL error that aborted it', async () => {
    const { service, add, stored } = await start(kit);
    let duplicate: any;
    const error = await failureOf(() =>
      service.run(async () => {
        await add('a');
        duplicate = await failureOf(() => add('a'));
        await add('b').catch(ignore);
      }),
    );

    expect(error).toBeInstanceOf(UnexpectedRollbackError);
    expect([duplicate, duplicate.cause]).toContain(error.cause);
    expect(await stored()).toEqual([]);
  });

  it.runIf(kit.dialect === 'postgres')('confines a caught SQL error to its savepoint', async () => {
    const { service, add, stored } = await start(kit);
    await service.run(async () => {
      await add('a');
      const inner = nested(() => add('lost').then(() => add('a').catch(ignore)));
      await expect(inner).rejects.toThrow(UnexpectedRollbackError);
      await add('b');
    });

    expect(await stored()).toEqual(['a', 'b']);
  });

  it.runIf(kit.dialect === 'sqlite')('commits after an SQL error that aborts nothing', async () => {
    const { service, add, stored } = await start(kit);
    await service.run(async () => {
      await add('a');
      await add('a').catch(ignore);
      await add('b');
    });

    expect(await stored()).toEqual(['a', 'b']);
  });

  it.runIf(kit.dialect === 'sqlite')('notices that SQLite has rolled back by itself', async () => {
    const { service, add, items, stored } = await start(kit);
    const work = async () => {
      await add('a');
      await nested(() => items.rows(`INSERT OR ROLLBACK INTO items VALUES ('a')`)).catch(ignore);
      await add('b').catch(ignore);
    };

    await expect(service.run(work)).rejects.toThrow(UnexpectedRollbackError);
    await service.run(() => add('next'));
    expect(await stored()).toEqual(['next']);
  });

  it('refuses a slow sibling after the rollback, whether it queries or joins', async () => {
    const { service, add, stored } = await start(kit);
    const pause = gate();
    let slow!: Promise<any>[];
    const outer = service.run(() => {
      slow = [() => add('a'), () => service.run(() => add('b')), () => nested(() => add('c'))].map(
        (late) => pause.pass().then(late),
      );
      return Promise.all([...slow, add('d').then(refuse)]);
    });
    await expect(outer).rejects.toThrow(Refusal);
    pause.open();

    for (const each of slow) await expect(each).rejects.toThrow(TransactionEndedError);
    expect(await stored()).toEqual([]);
  });

  it('refuses work that was not awaited, after the commit', async () => {
    const { service, add, stored } = await start(kit);
    const pause = gate();
    let late!: Promise<void>;
    await service.run(async () => {
      await add('kept');
      late = pause.pass().then(() => add('lost'));
    });
    pause.open();

    await expect(late).rejects.toThrow('A query was made after the transaction of Items.run()');
    expect(await stored()).toEqual(['kept']);
  });

  it('does not commit half of a joined method that was not awaited', async () => {
    const { service, add, stored } = await start(kit);
    const pause = gate();
    let late!: Promise<unknown>;
    const outer = service.run(async () => {
      late = service.run(() =>
        add('debit')
          .then(() => pause.pass())
          .then(() => add('credit')),
      );
      await pause.reached;
    });

    await expect(outer).rejects.toThrow('had joined it, and was not awaited');
    pause.open();
    await expect(late).rejects.toThrow(TransactionEndedError);
    expect(await stored()).toEqual([]);
  });

  it('undoes a savepoint that was not awaited, and commits the rest', async () => {
    const { service, add, stored } = await start(kit);
    const pause = gate();
    let late!: Promise<any>[];
    await service.run(async () => {
      await add('kept');
      late = [() => add('half').then(() => pause.pass()), () => add('queued')].map((work) =>
        failureOf(() => nested(work)),
      );
      await pause.reached;
    });

    for (const error of await Promise.all(late))
      expect(error).toBeInstanceOf(TransactionEndedError);
    expect(await stored()).toEqual(['kept']);
  });

  it('keeps the writes of siblings out of a savepoint that rolls back', async () => {
    const { service, add, stored } = await start(kit);
    await service.run(async () => {
      const pause = gate();
      const failing = nested(() =>
        add('lost')
          .then(() => pause.pass())
          .then(refuse),
      ).catch(ignore);
      await pause.reached;
      const siblings = [
        nested(() => add('nested')),
        add('plain'),
        service.run(() => add('joined')),
      ];
      await turns();
      pause.open();
      await Promise.all([failing, ...siblings]);
    });

    expect(await stored()).toEqual(['joined', 'nested', 'plain']);
  });

  it('ends the wait of a savepoint for a query that waits for it', async () => {
    const { service, add, stored } = await start(kit, { maxWait: 50 });
    const outer = service.run(() => {
      const pause = gate();
      const outside = pause.reached.then(() => add('a'));
      return nested(() => (void pause.pass(), outside));
    });

    await expect(outer).rejects.toThrow(TransactionTimeoutError);
    expect(await stored()).toEqual([]);
  });

  it('rolls back quietly for the method that asks, and loudly for one that joined', async () => {
    const { service, add, stored } = await start(kit);
    const giveUp = (name: string) => async () => {
      await add(name);
      currentTransaction().setRollbackOnly();
      return name;
    };

    expect(await service.run(giveUp('a'))).toBe('a');
    await expect(service.run(() => service.run(giveUp('b')))).rejects.toThrow(
      UnexpectedRollbackError,
    );
    await service.run(() => nested(giveUp('c')).then(() => add('kept')));
    expect(await stored()).toEqual(['kept']);
  });

  it.each([
    ['runInBackground', runInBackground],
    ['runInRequestScope', runInRequestScope],
  ])('is left by %s', async (_name, leave) => {
    const { service, add, stored } = await start(kit);
    await runInRequestScope(async () => {
      let left!: Promise<unknown>;
      const outer = service.run(async () => {
        await add('lost');
        left = leave(async () => {
          expect(isInTransaction()).toBe(false);
          await Promise.all([add('plain'), service.run(() => add('own'))]);
        });
        refuse();
      });
      await expect(outer).rejects.toThrow(Refusal);
      await left;
    });

    expect(await stored()).toEqual(['own', 'plain']);
  });

  it.runIf(kit.dialect === 'postgres')('reports a commit that the database refuses', async () => {
    const { service, add, items, stored } = await start(kit);
    const heard: string[] = [];
    const outer = service.run(async () => {
      currentTransaction().afterCommit(() => heard.push('afterCommit'));
      currentTransaction().afterCompletion((outcome) => heard.push(outcome));
      await add('a');
      await items.rows('CREATE TABLE late (n int UNIQUE DEFERRABLE INITIALLY DEFERRED)');
      await items.rows('INSERT INTO late VALUES (1), (1)');
    });

    await expect(outer).rejects.toThrow(/unique/i);
    expect(heard).toEqual(['rolledBack']);
    expect(await stored()).toEqual([]);
  });
}
