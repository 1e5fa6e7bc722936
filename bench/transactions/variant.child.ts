// One way to run a transaction of three queries through TypeORM. Each has a process to itself, since
// AsyncLocalStorage slows every promise of the process that uses it.
import 'reflect-metadata';
import { Global, Inject, Injectable, Module, type ModuleMetadata } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { DataSource, type EntityManager, EntitySchema, type Repository } from 'typeorm';
import { answer } from '../child.js';

interface Account {
  id: number;
  balance: number;
}

const Accounts = new EntitySchema<Account>({
  name: 'accounts',
  columns: { id: { type: 'int', primary: true }, balance: { type: 'int' } },
});

const WORKERS = 8;

interface Transfers {
  transfer(from: number, fails?: boolean): Promise<void>;
}

async function threeQueries(
  accounts: Repository<Account>,
  from: number,
  fails = false,
): Promise<void> {
  const { balance } = await accounts.findOneByOrFail({ id: from });
  await accounts.update({ id: from }, { balance: balance - 1 });
  await accounts.increment({ id: from + 1 }, 'balance', 1);
  if (fails) throw new Error('This one must be rolled back.');
}

type Variant = () => Promise<{
  imports: ModuleMetadata['imports'];
  service: new (...args: never[]) => Transfers;
}>;

const byHand: Variant = async () => {
  @Injectable()
  class Service {
    constructor(private readonly dataSource: DataSource) {}

    transfer(from: number, fails?: boolean): Promise<void> {
      return this.dataSource.transaction((manager) =>
        threeQueries(manager.getRepository(Accounts), from, fails),
      );
    }
  }
  return { imports: [], service: Service };
};

const VARIANTS = {
  'by hand': byHand,
  control: byHand,
  async ours() {
    const { ScopeModule } = await import('nestjs-spring-scopes');
    const { Transactional, TransactionModule } = await import('nestjs-spring-scopes/transactions');
    const { typeOrmTransactions } = await import('nestjs-spring-scopes/typeorm');
    @Injectable()
    class Service {
      private readonly accounts: Repository<Account>;

      constructor(dataSource: DataSource) {
        this.accounts = dataSource.getRepository(Accounts);
      }

      @Transactional()
      transfer(from: number, fails?: boolean): Promise<void> {
        return threeQueries(this.accounts, from, fails);
      }
    }
    const transactions = TransactionModule.forRoot(typeOrmTransactions(DataSource));
    return { imports: [ScopeModule.forRoot(), transactions], service: Service };
  },
  async '@nestjs-cls/transactional'() {
    const { ClsModule } = await import('nestjs-cls');
    const { ClsPluginTransactional, Transactional, TransactionHost } =
      await import('@nestjs-cls/transactional');
    const { TransactionalAdapterTypeOrm } =
      await import('@nestjs-cls/transactional-adapter-typeorm');
    @Injectable()
    class Service {
      constructor(@Inject(TransactionHost) private readonly host: { tx: EntityManager }) {}

      @Transactional()
      transfer(from: number, fails?: boolean): Promise<void> {
        return threeQueries(this.host.tx.getRepository(Accounts), from, fails);
      }
    }
    const adapter = new TransactionalAdapterTypeOrm({ dataSourceToken: DataSource });
    const plugins = [new ClsPluginTransactional({ adapter })];
    return { imports: [ClsModule.forRoot({ plugins })], service: Service };
  },
  async 'by hand, in a bare AsyncLocalStorage'() {
    const storage = new (await import('node:async_hooks')).AsyncLocalStorage<number>();
    @Injectable()
    class Service extends (await byHand()).service {
      override transfer(from: number, fails?: boolean): Promise<void> {
        return storage.run(from, () => super.transfer(from, fails));
      }
    }
    return { imports: [], service: Service };
  },
} satisfies Record<string, Variant>;

export type VariantName = keyof typeof VARIANTS;

export interface Cost {
  /** Microseconds per transaction, by the clock. */
  elapsed: number;
  /** Microseconds of this process's CPU time per transaction. */
  cpu: number;
}

let transfers: Transfers;

answer({
  /** Starts the variant in a schema of its own, and checks that it commits and rolls back. */
  async start(name: VariantName, url: string, schema: string) {
    const options = { url, schema, entities: [Accounts], poolSize: WORKERS };
    const dataSource = await new DataSource({ type: 'postgres', ...options }).initialize();
    await dataSource.query(`CREATE SCHEMA ${schema}`);
    await dataSource.synchronize();
    const accounts = dataSource.getRepository(Accounts);
    await accounts.insert(Array.from({ length: 2 * WORKERS }, (_, id) => ({ id, balance: 0 })));

    const { imports = [], service } = await VARIANTS[name]();
    @Global()
    @Module({ providers: [{ provide: DataSource, useValue: dataSource }], exports: [DataSource] })
    class Database {}
    @Module({ imports: [Database, ...imports], providers: [service] })
    class Root {}
    transfers = (await NestFactory.createApplicationContext(Root, { logger: ['error'] })).get(
      service,
    );

    await transfers.transfer(0);
    await transfers.transfer(0, true).catch(() => {});
    const { balance } = await accounts.findOneByOrFail({ id: 1 });
    if (balance !== 1) throw new Error(`${name} left a balance of ${balance}, and not 1.`);
  },
  async measure(count: number): Promise<Cost> {
    let left = count;
    const worker = async (_: unknown, index: number): Promise<void> => {
      while (left-- > 0) await transfers.transfer(2 * index);
    };
    const [began, used] = [performance.now(), process.cpuUsage()];
    await Promise.all(Array.from({ length: WORKERS }, worker));
    const { user, system } = process.cpuUsage(used);
    return { elapsed: ((performance.now() - began) * 1000) / count, cpu: (user + system) / count };
  },
});
