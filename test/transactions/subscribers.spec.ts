// TypeORM's subscribers. These also hold what src/internals/orm assumes of its events.
import { currentTransaction, runInTransaction } from 'nestjs-spring-scopes/transactions';
import { describe, expect, it, vi } from 'vitest';
import { Item, typeOrmOnPostgres, typeOrmOnSqlJs } from './support/kits.js';
import { ignore, Refusal, refuse, start } from './support/start.js';

vi.setConfig({ testTimeout: 90_000 });

for (const kit of [typeOrmOnPostgres, typeOrmOnSqlJs]) {
  describe.skipIf(!kit.available)(kit.name, () => {
    it('lets a subscriber use the database after a commit and after a rollback', async () => {
      const { client, items, add } = await start(kit, { poolSize: 1 });
      const seen: unknown[] = [];
      const look = async ({ manager }: any) =>
        void seen.push([await items.names(), await manager.count(Item)]);
      client.subscribers.push({ afterTransactionCommit: look, afterTransactionRollback: look });
      await runInTransaction(() => add('a'));
      await expect(runInTransaction(() => add('b').then(refuse))).rejects.toThrow(Refusal);

      expect(seen).toEqual([
        [['a'], 1],
        [['a'], 1],
      ]);
    });

    it('reports a commit as one, though a subscriber then throws', async () => {
      const { client, add, stored, logs } = await start(kit);
      const heard: string[] = [];
      client.subscribers.push({ afterTransactionCommit: refuse });
      await runInTransaction(async () => {
        currentTransaction().afterCommit(() => heard.push('afterCommit'));
        currentTransaction().afterCompletion((outcome) => heard.push(outcome));
        await add('a');
      });

      expect(heard).toEqual(['afterCommit', 'committed']);
      expect(JSON.stringify(logs)).toContain('Work after the transaction');
      expect(await stored()).toEqual(['a']);
    });

    it('lets a subscriber use a repository at the start and before the commit', async () => {
      const { client, add, stored } = await start(kit);
      client.subscribers.push({
        afterTransactionStart: () => add('start'),
        beforeTransactionCommit: () => add('end'),
      });
      await runInTransaction(() => add('a'));

      expect(await stored()).toEqual(['a', 'end', 'start']);
    });

    it("keeps a runner's data from the start to the commit, for each transaction alone", async () => {
      const { client, add } = await start(kit);
      const sent: string[] = [];
      client.subscribers.push({
        afterTransactionStart: ({ queryRunner }: any) => void (queryRunner.data = { names: [] }),
        afterInsert: ({ queryRunner, entity }: any) =>
          void queryRunner.data.names.push(entity.name),
        afterTransactionCommit: ({ queryRunner }: any) =>
          void sent.push(queryRunner.data.names.join()),
      });
      const write = (name: string) => async () => {
        await add(`${name}1`);
        await client.manager.save(Item, { name: `${name}2` });
        await client.transaction((manager: any) => manager.insert(Item, { name: `${name}3` }));
      };
      await Promise.all([
        runInTransaction(write('a')),
        runInTransaction(() => write('lost')().then(refuse)).catch(ignore),
        runInTransaction(write('b')),
      ]);

      expect(sent.sort()).toEqual(['a1,a2,a3', 'b1,b2,b3']);
    });

    it('shows the data of a save() to that save alone, and to a commit of its own', async () => {
      const { client } = await start(kit);
      const seen: string[] = [];
      client.subscribers.push({
        afterInsert: ({ queryRunner, entity }: any) =>
          void seen.push(`${entity.name} by ${queryRunner.data.by}`),
        afterTransactionCommit: ({ queryRunner }: any) =>
          void seen.push(`commit by ${queryRunner.data.by}`),
      });
      const save = (name: string, by: string) =>
        client.manager.save(Item, { name }, { data: { by } });
      await save('a', 'ann');
      await runInTransaction(() => Promise.all([save('b', 'bob'), save('c', 'cy')]));

      expect(seen).toEqual([
        'a by ann',
        'commit by ann',
        'b by bob',
        'c by cy',
        'commit by undefined',
      ]);
    });
  });
}
