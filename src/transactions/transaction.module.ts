import { type DynamicModule, type InjectionToken, Module } from '@nestjs/common';
import { ModuleRef, ModulesContainer } from '@nestjs/core';
import { ApplicationBeans, type CustomScope, provideScope } from '../index.js';
import { keptApart } from '../internals/nest/boot.js';
import { isObject } from '../support/awaitable.js';
import * as checks from '../support/option-checks.js';
import { Participant } from './engine/participant.js';
import type { TransactionAdapter } from './engine/transaction-adapter.js';
import { TransactionError } from './engine/transaction-errors.js';
import { MANAGERS, TransactionManagers } from './transaction-managers.js';

/** The second argument of `TransactionModule.forRoot()`. */
export interface TransactionModuleOptions {
  /**
   * Milliseconds that work waits where it could otherwise wait for ever: `'requiresNew'` for its
   * connection, and a query behind a transaction or savepoint that sends none. Default 10,000.
   */
  maxWait?: number;
}

const withBeans = (): Participant | undefined =>
  Participant.find((call) => call.beans !== undefined);

const transactionScope: CustomScope = {
  current: () => withBeans()?.beans!.store,
  unshared: {
    inactiveAdvice: 'Use it in a @Transactional() method, or in runInTransaction().',
    // A bean outlasts the savepoint that it is built in, and so must the callbacks of its constructor.
    build: (create) => withBeans()?.forWholeTransaction().run(create) ?? create(),
  },
};

const isAdapter = checks.check(
  'an adapter, such as typeOrmTransactions(DataSource)',
  (value) => isObject(value) && typeof value.attach === 'function',
);

function adaptersByName(given: unknown): Map<string, TransactionAdapter> {
  const named = checks.isRecord.accepts(given) && !isAdapter.accepts(given);
  const entries = named ? Object.entries(given as object) : [];
  const adapters = new Map(entries.length > 0 ? entries : [['default', given]]);
  for (const [name, adapter] of adapters) {
    const subject = `TransactionModule.forRoot(): the manager "${name}"`;
    checks.checkValue(subject, adapter, isAdapter);
    checks.checkValue(
      `${subject}: its token`,
      (adapter as TransactionAdapter).token,
      checks.isToken,
    );
  }
  return adapters as Map<string, TransactionAdapter>;
}

function countProviders(modules: ModulesContainer, token: InjectionToken): number {
  return [...modules.values()].filter(({ providers }) => providers.has(token)).length;
}

function refuseSecondModule(modules: ModulesContainer): void {
  if (countProviders(modules, MANAGERS) < 2) return;
  throw new TransactionError(
    'TransactionModule is set up more than once in this application.\n' +
      'Keep one forRoot(), and give it several adapters by name: { main: …, reports: … }.',
  );
}

/** Brings `@Transactional()` and the transaction scope to an application. It is global. */
@Module({})
export class TransactionModule {
  /** Takes one adapter, or several by the names that the `manager` option uses. Import the result once. */
  static forRoot(
    adapters: TransactionAdapter | Record<string, TransactionAdapter>,
    options: TransactionModuleOptions = {},
  ): DynamicModule {
    checks.checkOptions('TransactionModule.forRoot()', options, { maxWait: checks.isDuration });
    const byName = adaptersByName(adapters);
    const { maxWait = 10_000 } = options;
    const managers = {
      provide: MANAGERS,
      inject: [ModulesContainer, ModuleRef, { token: ApplicationBeans, optional: true }],
      useFactory(modules: ModulesContainer, moduleRef: ModuleRef, beans?: ApplicationBeans) {
        refuseSecondModule(modules);
        // Where ScopeModule is missing, a test's useMocker() may have made these up.
        const real = countProviders(modules, ApplicationBeans) > 0 ? beans : undefined;
        return new TransactionManagers(byName, maxWait, moduleRef, real);
      },
    };
    const { providers = [], ...module } = keptApart({
      module: TransactionModule,
      global: true,
      providers: [managers],
      exports: [MANAGERS],
    });
    // The scope must stay a plain value, since it is read before any factory has run.
    return { ...module, providers: [...providers, provideScope('transaction', transactionScope)] };
  }
}
