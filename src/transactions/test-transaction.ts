import type { INestApplicationContext } from '@nestjs/common';
import { TransactionError } from './engine/transaction-errors.js';
import { MANAGERS, type TransactionManagers } from './transaction-managers.js';

/** What `beginTestTransaction()` gives. */
export interface TestTransaction {
  /** Undoes all that the application has written since. */
  rollback(this: void): Promise<void>;
}

/**
 * Makes every query of the application, from any request, a part of one transaction on each of its
 * databases. The application's own transactions become savepoints, and take turns.
 */
export async function beginTestTransaction(
  app: Pick<INestApplicationContext, 'get'>,
): Promise<TestTransaction> {
  const managers = app.get<TransactionManagers>(MANAGERS, { strict: false });
  if (managers.test) {
    throw new TransactionError(
      'beginTestTransaction() was called while another test transaction is open.\n' +
        'Await its rollback() first. Tests that run at the same time need an application each.',
    );
  }
  // A testing module that was only compiled has not hooked its clients yet.
  managers.onModuleInit();
  const test = (managers.test = new Map());
  return { rollback: async () => (managers.test === test ? managers.endTest() : undefined) };
}
