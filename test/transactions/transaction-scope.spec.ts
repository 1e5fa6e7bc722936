import { Controller, Get, Inject } from '@nestjs/common';
import {
  InjectRequest,
  RequestScope,
  runInRequestScope,
  ScopeNotActiveError,
  scopedProvider,
} from 'nestjs-spring-scopes';
import {
  currentTransaction,
  runInTransaction,
  Transactional,
  TransactionScope,
} from 'nestjs-spring-scopes/transactions';
import { expect, it } from 'vitest';
import { onBothAdapters } from '../support/app.js';
import { failureOf, times, turns } from '../support/signals.js';
import { type Repository, typeOrmOnSqlJs as kit } from './support/kits.js';
import { ignore, refuse, serve, start } from './support/start.js';

@TransactionScope()
class Outbox {
  readonly names: string[] = [];

  constructor(
    @Inject('items') items: Repository,
    @Inject('disposed') private readonly disposed: string[][],
  ) {
    currentTransaction().beforeCommit(async () => {
      for (const name of this.names) await items.insert(name);
    });
  }

  onScopeDestroy() {
    this.disposed.push(this.names);
  }
}

async function withOutbox() {
  const disposed: string[][] = [];
  const app = await start(kit, {
    providers: [Outbox, { provide: 'disposed', useValue: disposed }],
  });
  return { ...app, disposed, outbox: app.module.get(Outbox) };
}

it.each([
  ['without a context', (work: () => Promise<void>) => work()],
  ['in a context', runInRequestScope],
])('gives each transaction one bean, and disposes it at the end, %s', async (_where, run) => {
  const { service, outbox, disposed, stored } = await withOutbox();
  await run(async () => {
    await service.run(async () => {
      outbox.names.push('a');
      await service.run(() => outbox.names.push('b'));
      await runInTransaction(() => outbox.names.push('c'), { propagation: 'nested' });
      currentTransaction().afterCommit(() => outbox.names.push('after the commit'));
    });
    await service.run(() => (outbox.names.push('d'), refuse())).catch(ignore);

    expect(disposed).toEqual([['a', 'b', 'c', 'after the commit'], ['d']]);
  });
  expect(await stored()).toEqual(['a', 'b', 'c']);
});

it('keeps the callbacks of a bean that was built in a savepoint that rolls back', async () => {
  const { service, outbox, stored } = await withOutbox();
  await service.run(async () => {
    await runInTransaction(() => (outbox.names, refuse()), { propagation: 'nested' }).catch(ignore);
    outbox.names.push('a');
  });

  expect(await stored()).toEqual(['a']);
});

it('is not active outside a transaction, where one is suspended, or after one', async () => {
  const { service, outbox } = await withOutbox();
  const use = () => failureOf(() => outbox.names);
  const { late } = await service.run(() => ({ late: turns().then(use) }));
  const errors = [
    await use(),
    await runInRequestScope(use),
    await service.run(() => runInTransaction(use, { propagation: 'notSupported' })),
    await late,
  ];

  for (const error of errors) {
    expect(error).toBeInstanceOf(ScopeNotActiveError);
    expect(error.message).toContain('Use it in a @Transactional() method');
  }
});

it("takes scopedProvider({ scope: 'transaction' })", async () => {
  const list = scopedProvider({ provide: 'list', scope: 'transaction', useFactory: () => [] });
  const { module, service } = await start(kit, { providers: [list] });
  const push = () => service.run(() => module.get('list').push(1));

  expect([await push(), await push()]).toEqual([1, 1]);
});

onBothAdapters('a transaction-scoped bean', (adapter) => {
  it('sees its own request', async () => {
    @RequestScope()
    class Caller {
      constructor(@InjectRequest() readonly request: any) {}
    }

    @TransactionScope()
    class Audit {
      readonly who: string;

      constructor(caller: Caller) {
        this.who = caller.request.headers.who;
      }
    }

    @Controller()
    class Routes {
      constructor(private readonly audit: Audit) {}

      @Transactional()
      @Get()
      async who() {
        await turns(2);
        return this.audit.who;
      }
    }

    const { get } = await serve(kit, adapter, {
      controllers: [Routes],
      providers: [Caller, Audit],
    });
    const names = times(8, (index) => `user${index}`);
    const answers = await Promise.all(names.map((who) => get('/', { who })));

    expect(answers.map(({ text }) => text)).toEqual(names);
  });
});
