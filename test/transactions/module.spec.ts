import { Inject, Injectable, Module, Scope } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { RequestScope, runInRequestScope, ScopeError, ScopeModule } from 'nestjs-spring-scopes';
import { drizzleTransactions } from 'nestjs-spring-scopes/drizzle';
import { prismaTransactions } from 'nestjs-spring-scopes/prisma';
import {
  isInTransaction,
  runInTransaction,
  Transactional,
  type TransactionAdapter,
  TransactionError,
  TransactionModule,
  UnexpectedRollbackError,
} from 'nestjs-spring-scopes/transactions';
import { typeOrmTransactions } from 'nestjs-spring-scopes/typeorm';
import { readFileSync } from 'node:fs';
import { defer } from 'rxjs';
import { describe, expect, it, onTestFinished } from 'vitest';
import { type AppSpec, compile } from '../support/app.js';
import { failureOf } from '../support/signals.js';
import { type Repository, typeOrmOnSqlJs as kit } from './support/kits.js';
import { ignore, openClient, Refusal, refuse, start } from './support/start.js';

/** The manual's adapter for unit tests. */
const noDatabase: TransactionAdapter = {
  token: 'client',
  attach: () => ({ transaction: (work) => work(undefined) }),
};

async function init(adapters: any, spec: AppSpec = {}) {
  const { module, closeThrough } = await compile({
    ...spec,
    imports: [...(adapters ? [TransactionModule.forRoot(adapters)] : []), ...(spec.imports ?? [])],
    providers: [{ provide: 'client', useValue: {} }, ...(spec.providers ?? [])],
  });
  return module.init().catch((error) => {
    // On Nest 11, close() would throw the boot's error again.
    closeThrough({ close: async () => {} });
    throw error;
  });
}

@Injectable()
class Orders {
  @Transactional()
  async place() {
    return isInTransaction();
  }
}

describe('the boot fails', () => {
  it('without the module, for a class that needs it', async () => {
    await expect(init(undefined, { providers: [Orders] })).rejects.toThrow(
      /Orders[^]*needs TransactionModule\.forRoot\(\)/,
    );
  });

  it('for a manager that is not there, or not named', async () => {
    class Reports extends Orders {
      @Transactional({ manager: 'reprots' })
      async print() {}
    }

    await expect(init({ default: noDatabase }, { providers: [Reports] })).rejects.toThrow(
      'Reports.print() names the manager "reprots", and there is none of that name.',
    );
    await expect(init({ a: noDatabase, b: noDatabase }, { providers: [Orders] })).rejects.toThrow(
      'Orders.place() names no manager, and none is called "default".\nSet "manager" to one of: a, b.',
    );
  });

  it.each([typeOrmTransactions, prismaTransactions, drizzleTransactions])(
    'for a client that does not fit %o',
    async (adapter) => {
      await expect(init(adapter('client'))).rejects.toThrow(
        /was given client, which has no \S+\(\)/,
      );
      expect(() => adapter(undefined as any)).toThrow('a circular import');
    },
  );

  it('for a token that nobody provides, or that Nest builds for each request', async () => {
    const native = { provide: 'native', scope: Scope.REQUEST, useFactory: () => ({}) };

    await expect(init({ ...noDatabase, token: 'absent' })).rejects.toThrow('no module provides');
    await expect(init({ ...noDatabase, token: 'native' }, { providers: [native] })).rejects.toThrow(
      'Nest builds that anew',
    );
  });

  it('with the module twice', async () => {
    await expect(
      init(noDatabase, { imports: [TransactionModule.forRoot({ other: noDatabase })] }),
    ).rejects.toThrow('set up more than once');
  });

  it('for an adapter that gives no driver', async () => {
    await expect(init({ token: 'client', attach: ignore })).rejects.toThrow("adapter's attach()");
  });
});

it.each<[string, () => unknown]>([
  ['must be an adapter', () => TransactionModule.forRoot({})],
  ['must be an adapter', () => TransactionModule.forRoot({ main: class {} as any })],
  ['"maxWait" must be', () => TransactionModule.forRoot(noDatabase, { maxWait: -1 })],
  ['"propagation" must be', () => Transactional({ propagation: 'REQUIRED' as any })],
  ['has no option "readonly"', () => Transactional({ readonly: true } as any)],
  ['nothing can apply its "timeout"', () => Transactional({ propagation: 'never', timeout: 1 })],
  ['the work must be a function', () => runInTransaction(Promise.resolve() as any)],
  ['needs TransactionModule', () => runInTransaction(ignore)],
  ['is a generator', () => Transactional()({}, 'rows', { *value() {} } as any)],
])('refuses bad input: %s', async (message, mistake) => {
  const error = await failureOf(mistake);

  expect(error).toBeInstanceOf(ScopeError);
  expect(error.message).toContain(message);
});

describe('an adapter without SQL', () => {
  it('is refused the options that need it', async () => {
    await init(noDatabase);
    const nested = () => runInTransaction(ignore, { propagation: 'nested' });

    await expect(runInTransaction(ignore, { readOnly: true })).rejects.toThrow('cannot apply');
    await expect(runInTransaction(nested)).rejects.toThrow('cannot apply');
  });

  it('does not commit after a failed query', async () => {
    let query!: () => Promise<unknown>;
    const adapter: TransactionAdapter = {
      token: 'client',
      attach(client, current) {
        query = () => current()!.query(async () => refuse());
        return noDatabase.attach(client, current);
      },
    };
    await init(adapter);

    await expect(runInTransaction(() => query().catch(ignore))).rejects.toThrow(
      UnexpectedRollbackError,
    );
  });

  it('cannot hide a failure, or skip the work', async () => {
    const driven = (transaction: any) => ({ token: transaction, attach: () => ({ transaction }) });
    const adapters = {
      hiding: driven((work: any) => work().catch(ignore)),
      skipping: driven(async () => {}),
    };
    const providers = Object.values(adapters).map(({ token }) => ({
      provide: token,
      useValue: {},
    }));
    await init(adapters, { providers });

    await expect(runInTransaction(refuse, { manager: 'hiding' })).rejects.toThrow(Refusal);
    await expect(runInTransaction(ignore, { manager: 'skipping' })).rejects.toThrow(
      TransactionError,
    );
  });
});

describe('@Transactional()', () => {
  it('works without ScopeModule', async () => {
    const { service, add, stored } = await start(kit, { options: null });
    await service.run(() => add('kept'));
    await runInTransaction(() => add('lost').then(refuse)).catch(ignore);

    expect(await stored()).toEqual(['kept']);
  });

  it("works behind the proxies of Nest's instrument option", async () => {
    const { client, stored } = await openClient(kit);
    @Module({
      imports: [ScopeModule.forRoot(), TransactionModule.forRoot(kit.adapter('client'))],
      providers: [Orders, { provide: 'client', useFactory: () => client }],
    })
    class Root {}
    const instanceDecorator = (each: any) =>
      each instanceof Object && !(each instanceof Map) ? new Proxy(each, {}) : each;
    const options = {
      logger: false,
      abortOnError: false,
      instrument: { instanceDecorator },
    } as any;
    const app = await NestFactory.createApplicationContext(Root, options);
    onTestFinished(() => app.close());
    const failing = () => kit.repository(app.get('client')).insert('lost').then(refuse);

    expect(await app.get(Orders).place()).toBe(true);
    await expect(runInRequestScope(() => runInTransaction(failing))).rejects.toThrow(Refusal);
    expect(await stored()).toEqual([]);
  });

  it('works on a subclass, a scoped bean and an object made by hand, and shows on none', async () => {
    class Special extends Orders {}
    @RequestScope()
    class PerRequest extends Orders {}
    const module = await init(noDatabase, { providers: [Special, PerRequest] });
    const all = [module.get(Special), module.get(PerRequest), new Orders()];

    await runInRequestScope(async () => {
      for (const orders of all)
        expect([await orders.place(), Object.keys(orders)]).toEqual([true, []]);
    });
  });

  it("works in another module's onModuleInit(), on a client that no module exports", async () => {
    let seen: boolean | undefined;
    @Module({ providers: [Orders, { provide: 'hidden', useValue: {} }] })
    class Seeding {
      constructor(private readonly orders: Orders) {}

      async onModuleInit() {
        seen = await this.orders.place();
      }
    }
    await init({ ...noDatabase, token: 'hidden' }, { imports: [Seeding] });

    expect(seen).toBe(true);
  });

  it('subscribes to an Observable inside the transaction', async () => {
    @Injectable()
    class Streams {
      constructor(@Inject('items') private readonly items: Repository) {}

      @Transactional()
      write(name: string, end: () => unknown): unknown {
        return defer(() => this.items.insert(name).then(end));
      }
    }
    const { module, stored } = await start(kit, { providers: [Streams] });

    expect(await module.get(Streams).write('kept', () => 7)).toBe(7);
    await expect(module.get(Streams).write('lost', refuse)).rejects.toThrow(Refusal);
    expect(await stored()).toEqual(['kept']);
  });

  it("begins a transaction for 'supports' with readOnly", async () => {
    const { add } = await start(kit);
    const options = { propagation: 'supports', readOnly: true } as const;

    await expect(runInTransaction(() => add('a'), options)).rejects.toThrow('readonly');
  });
});

it("is tested with the manual's own adapter for pg", () => {
  const read = (path: string) => readFileSync(new URL(path, import.meta.url), 'utf8');
  const [, adapter] = read('support/pg-adapter.ts').split('\n\n');

  expect(read('../../docs/transactions.md')).toContain(adapter);
});
