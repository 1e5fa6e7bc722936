import { brandErrors, ScopeError } from '../../support/errors.js';

/** The base of every error about transactions and their set-up. */
export class TransactionError extends ScopeError {
  /** The class's name, also in a minified build. */
  override name = 'TransactionError';
}

/** The work returned, but its transaction could only be rolled back. `cause` says why. */
export class UnexpectedRollbackError extends TransactionError {
  /** The class's name, also in a minified build. */
  override name = 'UnexpectedRollbackError';
}

/** Work that was started in a transaction went on after the transaction had ended. */
export class TransactionEndedError extends TransactionError {
  /** The class's name, also in a minified build. */
  override name = 'TransactionEndedError';
}

/** A transaction outlasted its `timeout`, or waited longer than `maxWait` for a connection. */
export class TransactionTimeoutError extends TransactionError {
  /** The class's name, also in a minified build. */
  override name = 'TransactionTimeoutError';
}

brandErrors({
  TransactionError,
  UnexpectedRollbackError,
  TransactionEndedError,
  TransactionTimeoutError,
});

export function endedError(use: string, transaction: string): TransactionEndedError {
  return new TransactionEndedError(
    `${use} after the transaction of ${transaction} had ended.\n` +
      'Await the work inside the transaction, or move it out with @AfterCommit() or runInBackground().',
  );
}
