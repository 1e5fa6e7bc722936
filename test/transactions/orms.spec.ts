// What is special to each ORM. These also hold what src/internals/orm assumes of them.
import { Injectable } from '@nestjs/common';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { PrismaPg } from '@prisma/adapter-pg';
import { sql, TransactionRollbackError } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { withReplicas } from 'drizzle-orm/pg-core';
import { runInRequestScope, scopedProvider } from 'nestjs-spring-scopes';
import {
  beginTestTransaction,
  runInTransaction,
  Transactional,
  TransactionModule,
  UnexpectedRollbackError,
} from 'nestjs-spring-scopes/transactions';
import { typeOrmTransactions } from 'nestjs-spring-scopes/typeorm';
import { promisify } from 'node:util';
import { DataSource, type Repository } from 'typeorm';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { hasPostgres } from '../../bench/transactions/postgres.js';
import { compile } from '../support/app.js';
import * as kits from './support/kits.js';
import { postgresDatabase, prismaClientClass } from './support/servers.js';
import { CLIENT, ignore, openClient, Refusal, refuse, start } from './support/start.js';

vi.setConfig({ testTimeout: 90_000 });

const { Item, items } = kits;
const undone = (work: () => PromiseLike<unknown>) =>
  expect(runInTransaction(() => work().then(refuse))).rejects.toThrow(Refusal);

async function startWith(kit: kits.Kit, provider: object) {
  const { module } = await compile({
    imports: [TransactionModule.forRoot(kit.adapter(CLIENT))],
    providers: [{ provide: CLIENT, ...provider }],
  });
  return module.init();
}

it('takes the repositories of @nestjs/typeorm as they are', async () => {
  @Injectable()
  class Orders {
    constructor(@InjectRepository(Item) readonly repository: Repository<{ name: string }>) {}

    @Transactional()
    async place(name: string, end: () => void) {
      await this.repository.save({ name });
      await this.repository
        .createQueryBuilder()
        .insert()
        .values({ name: `${name}!` })
        .execute();
      end();
    }
  }
  const { module } = await compile({
    imports: [
      TypeOrmModule.forRoot({ type: 'sqljs', entities: [Item], synchronize: true }),
      TypeOrmModule.forFeature([Item]),
      TransactionModule.forRoot(typeOrmTransactions(DataSource)),
    ],
    providers: [Orders],
  });
  const orders = (await module.init()).get(Orders);
  await orders.place('kept', ignore);
  await orders.place('lost', refuse).catch(ignore);

  expect(await orders.repository.find()).toEqual([{ name: 'kept' }, { name: 'kept!' }]);
  await module.get(DataSource).synchronize(true);
  expect(await orders.repository.find()).toEqual([]);
});

for (const kit of [kits.typeOrmOnPostgres, kits.typeOrmOnSqlJs]) {
  describe.skipIf(!kit.available)(kit.name, () => {
    async function byHand(dataSource: DataSource, name: string, more: () => unknown = ignore) {
      const runner = dataSource.createQueryRunner();
      await runner.connect();
      await runner.startTransaction();
      try {
        await runner.manager.save(Item, { name });
        await more();
        await runner.commitTransaction();
      } finally {
        if (runner.isTransactionActive) await runner.rollbackTransaction();
        await runner.release();
      }
    }

    it("makes a savepoint of a query runner's transaction", async () => {
      const { client, items, stored } = await start(kit);
      await undone(() => byHand(client, 'lost with ours'));
      await runInTransaction(async () => {
        await byHand(client, 'lost alone', () => items.names().then(refuse)).catch(ignore);
        await byHand(client, 'kept');
        await client.createQueryRunner()[Symbol.asyncDispose]?.();
      });

      expect(await stored()).toEqual(['kept']);
    });

    it("fails if a query runner's rollback undoes the write of a repository", async () => {
      const { client, add, stored } = await start(kit);
      const work = () => byHand(client, 'a', () => add('b').then(refuse)).catch(ignore);

      await expect(runInTransaction(work)).rejects.toThrow(UnexpectedRollbackError);
      expect(await stored()).toEqual([]);
    });

    it("keeps query runners' transactions apart outside ours, and in a test's", async () => {
      const { module, client, items, stored } = await start(kit);
      const both = (name: string) =>
        Promise.allSettled([byHand(client, 'lost', refuse), byHand(client, name)]);
      await both('kept');
      const { rollback } = await beginTestTransaction(module);
      await both('tested');

      expect(await items.names()).toEqual(['kept', 'tested']);
      await rollback();
      expect(await stored()).toEqual(['kept']);
    });

    it('lets a subscriber use a repository, or its own manager', async () => {
      const { client, add, stored } = await start(kit);
      client.subscribers.push({
        async afterInsert({ entity: { name }, manager }: any) {
          if (name.length > 1) return;
          await add(`${name} by repository`);
          await manager.insert(Item, { name: `${name} by manager` });
        },
      });
      const save = (name: string) => client.getRepository(Item).save({ name });
      await save('a');
      await undone(() => save('b'));

      expect(await stored()).toEqual(['a', 'a by manager', 'a by repository']);
    });

    it.runIf(kit.pooled)('allows a lock that needs a transaction', async () => {
      const { client, add } = await start(kit);
      await add('a');
      const locked = () => client.getRepository(Item).find({ lock: { mode: 'pessimistic_write' } });

      expect(await runInTransaction(locked)).toEqual([{ name: 'a' }]);
    });

    it.runIf(kit.pooled)("notices a failure on the driver's own connection", async () => {
      const { client, add, stored } = await start(kit);
      const work = async () => {
        await add('a');
        await (await client.createQueryRunner().connect()).query('SELECT nonsense').catch(ignore);
      };

      await expect(runInTransaction(work)).rejects.toThrow(UnexpectedRollbackError);
      expect(await stored()).toEqual([]);
    });
  });
}

describe.skipIf(!hasPostgres)('Prisma', () => {
  const kit = kits.prismaOnPostgres;
  const create = (client: any, name: string) => client.item.create({ data: { name } });

  it('makes a savepoint of an array of queries', async () => {
    const { client, stored } = await start(kit);
    await undone(() => client.$transaction([create(client, 'lost')]));
    const results = await runInTransaction(async () => {
      await client.$transaction([create(client, 'a'), create(client, 'a')]).catch(ignore);
      return client.$transaction([create(client, 'b'), client.item.count()]);
    });

    expect(results).toEqual([{ name: 'b' }, 1]);
    expect(await stored()).toEqual(['b']);
  });

  it('commits after an error that is not the database’s', async () => {
    const { client, add, stored } = await start(kit);
    await runInTransaction(async () => {
      await client.item.findFirstOrThrow().catch(ignore);
      await add('a');
    });

    expect(await stored()).toEqual(['a']);
  });

  it('joins a client for each request, whose extension makes queries of its own', async () => {
    const { client, stored } = await openClient(kit);
    const audited = () =>
      client.$extends({
        query: {
          item: {
            create: async ({ args, query }: any) =>
              (await client.$transaction([create(client, `${args.data.name}!`), query(args)]))[1],
          },
        },
      });
    const perRequest = scopedProvider({
      provide: CLIENT,
      scope: 'request',
      useFactory: audited,
      dispose: ignore,
    });
    const extended = (await startWith(kit, perRequest)).get(CLIENT);
    await runInRequestScope(() => undone(() => create(extended, 'lost')));
    await runInRequestScope(() => runInTransaction(() => create(extended, 'kept')));

    expect(await stored()).toEqual(['kept', 'kept!']);
  });

  it("joins a subclass, and is not ended by Prisma's own timeout", async () => {
    const { stored } = await openClient(kit);
    const adapter = new PrismaPg({ connectionString: (await postgresDatabase('one')).url });
    class PrismaService extends prismaClientClass() {
      constructor() {
        super({ adapter, transactionOptions: { timeout: 1 } });
      }
    }
    const client = (await startWith(kit, { useClass: PrismaService })).get(CLIENT);
    onTestFinished(() => client.$disconnect());
    await undone(() => create(client, 'lost'));
    await runInTransaction(async () => {
      await client.$executeRaw`SELECT pg_sleep(0.05)`;
      await create(client, 'kept');
    });

    expect(await stored()).toEqual(['kept']);
  });

  it('leaves alone a transaction that Prisma began outside ours', async () => {
    const { client, add, stored } = await start(kit);
    await client.$transaction((own: any) =>
      undone(() => add('ours').then(() => create(own, 'own'))),
    );

    expect(await stored()).toEqual(['own']);
  });
});

describe.skipIf(!hasPostgres)('Drizzle', () => {
  const kit = kits.drizzleOnPostgres;

  it('joins a statement that was prepared before, a relational query and the pool itself', async () => {
    const { client: db, stored } = await openClient(kit);
    const prepared = db
      .insert(items)
      .values({ name: sql.placeholder('name') })
      .prepare('add');
    await startWith(kit, { useValue: db });
    await undone(async () => {
      await prepared.execute({ name: 'a' });
      await db.$client.query(`INSERT INTO items VALUES ('b')`);
      await promisify(db.$client.query)(`INSERT INTO items VALUES ('c')`);
      expect(await db.query.items.findMany()).toHaveLength(3);
    });

    expect(await stored()).toEqual([]);
  });

  it("honours the handle's rollback(), and the call's settings", async () => {
    const { client: db, add, stored } = await start(kit);
    await runInTransaction(async () => {
      const rolledBack = db.transaction((handle: any) => add('a').then(() => handle.rollback()));
      await expect(rolledBack).rejects.toThrow(TransactionRollbackError);
      await expect(db.transaction(() => add('b'), { accessMode: 'read only' })).rejects.toThrow();
      await expect(db.transaction(ignore, { isolationLevel: 'serializable' })).rejects.toThrow(
        'was not begun that way',
      );
      await add('kept');
    });

    expect(await stored()).toEqual(['kept']);
  });

  it('reads from the transaction, and not from a replica', async () => {
    const [primary, replica] = [await openClient(kit, 'one'), await openClient(kit, 'two')];
    const db = withReplicas(primary.client, [replica.client]);
    await startWith(kit, { useValue: db });
    const repository = kit.repository(db);

    expect(await runInTransaction(() => repository.insert('a').then(repository.names))).toEqual([
      'a',
    ]);
    expect(await repository.names()).toEqual([]);
  });

  it('joins a database for each request over one pool', async () => {
    const { client, stored } = await openClient(kit);
    const useFactory = () => drizzle(client.$client);
    const module = await startWith(
      kit,
      scopedProvider({ provide: CLIENT, scope: 'request', useFactory }),
    );
    const repository = kit.repository(module.get(CLIENT));
    const write = (name: string) => repository.own(async (inside) => inside.insert(name));
    await runInRequestScope(() => runInTransaction(() => write('kept')));
    await runInRequestScope(() => undone(() => write('lost')));

    expect(await stored()).toEqual(['kept']);
  });
});
