import { checkOptions, isDuration, isFlag, isText, oneOf } from '../../support/option-checks.js';
import { TransactionError } from './transaction-errors.js';

/** What a call does about a transaction that is, or is not, already running. As in Spring. */
export type Propagation =
  'required' | 'requiresNew' | 'nested' | 'supports' | 'notSupported' | 'mandatory' | 'never';

/** SQL's isolation levels. */
export type Isolation = 'readUncommitted' | 'readCommitted' | 'repeatableRead' | 'serializable';

/** What `@Transactional()` and `runInTransaction()` take. */
export interface TransactionOptions {
  /** By default `'required'`: join the current transaction, or else begin one. */
  propagation?: Propagation;
  /** By default the database's. A transaction that is joined must be at least this strict. */
  isolation?: Isolation;
  /** Makes the database refuse writes. */
  readOnly?: boolean;
  /** Milliseconds until the work is given up and rolled back. By default, never. */
  timeout?: number;
  /** The adapter's name, where `TransactionModule.forRoot()` was given several. */
  manager?: string;
}

/** From the weakest to the strictest. */
export const ISOLATION_IN_SQL = {
  readUncommitted: 'READ UNCOMMITTED',
  readCommitted: 'READ COMMITTED',
  repeatableRead: 'REPEATABLE READ',
  serializable: 'SERIALIZABLE',
} as const;

const ISOLATIONS = Object.keys(ISOLATION_IN_SQL) as Isolation[];

export function isStricter(one: Isolation, other: Isolation): boolean {
  return ISOLATIONS.indexOf(one) > ISOLATIONS.indexOf(other);
}

/** Reads a level as an ORM spells it: `READ COMMITTED`, `ReadCommitted`. Any other is left for the check. */
export function isolationNamed(name: string | undefined): Isolation | undefined {
  const letters = name?.replaceAll(' ', '').toLowerCase();
  return ISOLATIONS.find((each) => each.toLowerCase() === letters) ?? (name as Isolation);
}

const RULES = {
  propagation: oneOf(
    'required',
    'requiresNew',
    'nested',
    'supports',
    'notSupported',
    'mandatory',
    'never',
  ),
  isolation: oneOf(...ISOLATIONS),
  readOnly: isFlag,
  timeout: isDuration,
  manager: isText,
};

export function checkTransactionOptions(owner: string, options: TransactionOptions): void {
  checkOptions(owner, options, RULES);
  if (options.propagation === 'never' || options.propagation === 'notSupported')
    refuseSettings(owner, options);
}

/** For a call that runs without a transaction. */
export function refuseSettings(name: string, options: TransactionOptions): void {
  const given = (['isolation', 'timeout', 'readOnly'] as const).find((key) => options[key]);
  if (!given) return;
  throw new TransactionError(
    `${name} runs without a transaction, so nothing can apply its "${given}".\n` +
      "Remove that option, or use propagation: 'required'.",
  );
}
