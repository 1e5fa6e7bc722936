import { ScopeError } from '../../index.js';
import { isObject } from '../../support/awaitable.js';

/** The mark of each class below. */
const brands = new Map<unknown, symbol>();

/** The base of every error about transactions and their set-up. */
export class TransactionError extends ScopeError {
  /** The class's name, also in a minified build. */
  override name = 'TransactionError';

  /** Also recognises errors thrown by the other build (ESM or CommonJS) of this package. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    const brand = brands.get(this);
    if (brand) return isObject(value) && brand in value;
    return Function.prototype[Symbol.hasInstance].call(this, value);
  }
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

// The keys survive a minifier, which changes the names of the classes.
const branded = {
  TransactionError,
  UnexpectedRollbackError,
  TransactionEndedError,
  TransactionTimeoutError,
};
for (const [name, type] of Object.entries(branded)) {
  const brand = Symbol.for(`nestjs-spring-scopes/${name}`);
  brands.set(type, brand);
  Object.defineProperty(type.prototype, brand, { value: true });
}

export function endedError(use: string, transaction: string): TransactionEndedError {
  return new TransactionEndedError(
    `${use} after the transaction of ${transaction} had ended.\n` +
      'Await the work inside the transaction, or move it out with @AfterCommit() or runInBackground().',
  );
}
