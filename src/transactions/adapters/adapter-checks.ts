import type { InjectionToken } from '@nestjs/common';
import { missingMethods } from '../../internals/orm/members.js';
import { checkValue, isToken } from '../../support/option-checks.js';
import { processWide } from '../../support/process-wide.js';
import { TransactionError } from '../engine/transaction-errors.js';

const hooked = processWide('hooked-clients', () => new WeakSet<object>());

/** True the first time only, for a part that several clients may share. */
export function claim(part: object): boolean {
  return !hooked.has(part) && Boolean(hooked.add(part));
}

/** Checks an adapter's token now, and its clients when they come. */
export class ClientCheck {
  /** @param expected - The clients that the adapter takes, for errors. */
  constructor(
    private readonly adapter: string,
    private readonly token: InjectionToken,
    private readonly expected: string,
  ) {
    checkValue(`${adapter}(): the token`, token, isToken);
  }

  requireMethods(client: unknown, paths: readonly string[]): void {
    const [missing] = missingMethods(client, paths);
    if (missing) throw this.refusal(`has no ${missing}()`);
  }

  refusal(reason: string): Error {
    const name = typeof this.token === 'function' ? this.token.name : String(this.token);
    return new TransactionError(
      `${this.adapter}() was given ${name}, which ${reason}.\n` +
        `Give it the token of ${this.expected}, or write a TransactionAdapter for this client.`,
    );
  }
}
