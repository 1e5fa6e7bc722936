// One call of an ORM may send several statements. A transaction stores all of them or none.
import {
  runInTransaction,
  TransactionEndedError,
  UnexpectedRollbackError,
} from 'nestjs-spring-scopes/transactions';
import { describe, expect, it, vi } from 'vitest';
import { hasPostgres } from '../../bench/transactions/postgres.js';
import { failureOf, gate } from '../support/signals.js';
import { Item, prismaOnPostgres, typeOrmOnPostgres, typeOrmOnSqlJs } from './support/kits.js';
import { ignore, Refusal, refuse, start } from './support/start.js';

vi.setConfig({ testTimeout: 90_000 });

for (const kit of [typeOrmOnPostgres, typeOrmOnSqlJs]) {
  describe.skipIf(!kit.available)(kit.name, () => {
    const rows = () => [{ name: 'a' }, { name: 'b' }];
    const managers: Record<string, (client: any) => any> = {
      'the data source': (client) => client.manager,
      'a query runner': (client) => client.createQueryRunner().manager,
    };

    /** Calls `action` when the first of the rows is written, and the second is not. */
    function halfway(client: any, action: () => unknown) {
      client.subscribers.push({
        beforeInsert: async ({ entity }: any) => entity.name === 'b' && action(),
      });
    }

    for (const [owner, managerOf] of Object.entries(managers)) {
      const save = (client: any) => managerOf(client).save(Item, rows(), { chunk: 1 });

      it(`rolls back a half-done save() of ${owner} that was not awaited`, async () => {
        const { client, stored } = await start(kit);
        const pause = gate();
        halfway(client, () => pause.pass());
        let saving!: Promise<unknown>;
        const outer = runInTransaction(() => {
          saving = failureOf(() => save(client));
          return pause.reached;
        });

        await expect(outer).rejects.toThrow(UnexpectedRollbackError);
        pause.open();
        expect(await saving).toBeInstanceOf(TransactionEndedError);
        expect(await stored()).toEqual([]);
      });

      it(`rolls back a half-done save() of ${owner} whose failure was caught`, async () => {
        const { client, stored } = await start(kit);
        halfway(client, refuse);
        const error = await failureOf(() => runInTransaction(() => save(client).catch(ignore)));

        expect(error).toBeInstanceOf(UnexpectedRollbackError);
        expect(error.cause).toBeInstanceOf(Refusal);
        expect(await stored()).toEqual([]);
      });
    }

    it('commits beside a save() that failed before it wrote', async () => {
      const { client, stored } = await start(kit);
      halfway(client, refuse);
      const results = await runInTransaction(() =>
        Promise.allSettled(rows().map((row) => client.manager.save(Item, row))),
      );

      expect(results.map(({ status }) => status)).toEqual(['fulfilled', 'rejected']);
      expect(await stored()).toEqual(['a']);
    });

    it("rolls back if a query runner's transaction has not ended", async () => {
      const { client, stored } = await start(kit);
      const outer = runInTransaction(async () => {
        const runner = client.createQueryRunner();
        await runner.startTransaction();
        await runner.manager.insert(Item, { name: 'a' });
      });

      await expect(outer).rejects.toThrow(UnexpectedRollbackError);
      expect(await stored()).toEqual([]);
    });
  });
}

it.skipIf(!hasPostgres)('undoes all of a nested write of Prisma that fails', async () => {
  const { client } = await start(prismaOnPostgres);
  await client.$executeRaw`CREATE TABLE shelves (name text PRIMARY KEY)`;
  await client.$executeRaw`CREATE TABLE books (name text PRIMARY KEY, "shelfName" text)`;
  const shelve = (name: string, books: object) => client.shelf.create({ data: { name, books } });
  await runInTransaction(async () => {
    await expect(shelve('lost', { connect: { name: 'missing' } })).rejects.toThrow();
    await shelve('kept', { create: { name: 'a' } });
  });

  expect(await client.shelf.findMany({ include: { books: true } })).toEqual([
    { name: 'kept', books: [{ name: 'a', shelfName: 'kept' }] },
  ]);
});
