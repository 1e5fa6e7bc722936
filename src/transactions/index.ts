export { TransactionModule, type TransactionModuleOptions } from './transaction.module.js';
export { AfterCommit, Transactional, TransactionScope } from './transaction.decorators.js';
export { currentTransaction, isInTransaction, runInTransaction } from './transaction-functions.js';
export { beginTestTransaction, type TestTransaction } from './test-transaction.js';
export type { Transaction, TransactionOutcome } from './engine/transaction.js';
export type { Isolation, Propagation, TransactionOptions } from './engine/transaction-options.js';
export type {
  QueryRoute,
  TransactionAdapter,
  TransactionDriver,
} from './engine/transaction-adapter.js';
export {
  TransactionEndedError,
  TransactionError,
  TransactionTimeoutError,
  UnexpectedRollbackError,
} from './engine/transaction-errors.js';
