import type { Awaitable } from '../support/awaitable.js';
import { checkValue, isFunction } from '../support/option-checks.js';
import { Participant } from './engine/participant.js';
import { TransactionError } from './engine/transaction-errors.js';
import { checkTransactionOptions, type TransactionOptions } from './engine/transaction-options.js';
import type { Transaction } from './engine/transaction.js';
import { TransactionManagers } from './transaction-managers.js';

/** Runs `work` as a `@Transactional()` method with those options would run. */
export async function runInTransaction<T>(
  work: () => Awaitable<T>,
  options: TransactionOptions = {},
): Promise<T> {
  const name = 'runInTransaction()';
  checkValue(`${name}: the work`, work, isFunction);
  checkTransactionOptions(name, options);
  return TransactionManagers.implied(name).run(name, options, work);
}

/** The innermost call that is in a transaction, which may have ended since. */
export function currentParticipant(): Participant | undefined {
  return Participant.find((call) => call.unit !== undefined);
}

/** The innermost transaction of the running code. Throws `TransactionError` outside one. */
export function currentTransaction(): Transaction {
  const participant = currentParticipant();
  if (participant) return participant;
  throw new TransactionError(
    'currentTransaction() was called outside a transaction.\n' +
      'Put @Transactional() on the method, or ask isInTransaction() first.',
  );
}

/** Whether the running code is in a transaction that has not ended. */
export function isInTransaction(): boolean {
  return currentParticipant()?.unit!.open === true;
}
