import { isThenable } from '../support/awaitable.js';
import { ScopeError } from '../support/errors.js';

/** Reads the answer of a `supports` method. A promise would always count as yes. */
export function isSupported(answer: unknown, asked: string): boolean {
  if (!isThenable(answer)) return Boolean(answer);
  throw new ScopeError(
    `${asked} returned a promise.\nIt is asked once, at boot, and must return a boolean.`,
  );
}
