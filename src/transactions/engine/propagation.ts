import type { Awaitable } from '../../support/awaitable.js';
import type { Database } from './database.js';
import { COMMIT_REFUSED, type Dialect, DIALECTS, hasCode } from './dialects.js';
import { Participant, TransactionBeans } from './participant.js';
import { TransactionError } from './transaction-errors.js';
import { isStricter, refuseSettings, type TransactionOptions } from './transaction-options.js';
import type { TransactionOutcome } from './transaction.js';
import { ROLLBACK_AS_ASKED, Unit, type UnitSettings } from './unit.js';

/** One call of `@Transactional()`, of `runInTransaction()`, or of a client's own transaction method. */
export interface Call<T> {
  readonly name: string;
  readonly database: Database;
  readonly options: TransactionOptions;
  work(this: void): Awaitable<T>;
}

/** Runs a call as its propagation says. `caller` is the call on the same database that it is made in. */
export function propagate<T>(call: Call<T>, caller: Participant | undefined): Awaitable<T> {
  const { name, options } = call;
  const unit = caller?.unit;
  switch (options.propagation ?? 'required') {
    case 'required':
      return unit ? join(call, caller, unit) : begin(call);
    case 'requiresNew':
      return begin(call);
    case 'nested':
      return unit ? nest(call, caller, unit) : begin(call);
    case 'supports':
      if (unit) return join(call, caller, unit);
      // Only a transaction can refuse writes.
      return options.readOnly ? begin(call) : runWithout(call);
    case 'notSupported':
      return runWithout(call);
    case 'mandatory':
      if (unit) return join(call, caller, unit);
      throw new TransactionError(
        `${name} has propagation: 'mandatory', and was called outside a transaction.\n` +
          'Call it from a @Transactional() method.',
      );
    case 'never':
      if (!unit?.open) return runWithout(call);
      throw new TransactionError(
        `${name} has propagation: 'never', and was called in the transaction of ${unit.settings.name}.\n` +
          'Call it before the transaction, or from afterCommit().',
      );
  }
}

async function begin<T>(call: Call<T>): Promise<T> {
  const { name, database } = call;
  const settings = settingsOf(call);
  const beans = new TransactionBeans();
  let unit: Unit | undefined;
  let outcome = 'rolledBack' as TransactionOutcome;
  // The first error counts: a driver whose ROLLBACK fails too may report that one instead.
  let failure: { error: unknown } | undefined;
  try {
    await database.transaction(settings, (held) => {
      unit = new Unit(held, settings);
      return unit.perform(new Participant(name, database, unit, beans), call.work).then(
        () => void (outcome = 'unknown'),
        (error: unknown) => {
          failure = { error };
          throw error;
        },
      );
    });
    if (outcome === 'unknown') outcome = 'committed';
    else failure ??= { error: hastyAdapterError(name) };
  } catch (error) {
    failure ??= { error };
    if (error instanceof TransactionError || hasCode(error, COMMIT_REFUSED)) outcome = 'rolledBack';
  }
  if (unit) {
    unit.outcome = outcome;
    if (unit.hasCallbacks) {
      const { callbacks } = unit;
      const outside = new Participant(name, database, undefined, beans);
      await outside.run(() => callbacks.runAfter(outcome, name));
    }
    const disposal = beans.dispose();
    if (disposal) await disposal;
  }
  if (failure && failure.error !== ROLLBACK_AS_ASKED) throw failure.error;
  return unit!.result as T;
}

function join<T>(call: Call<T>, caller: Participant, unit: Unit): Promise<T> {
  const { name, database, options } = call;
  assertMayEnter(call, unit);
  const participant = new Participant(name, database, unit, caller.beans, true);
  const narrows = options.timeout !== undefined || (options.readOnly && !unit.settings.readOnly);
  if (!narrows) return unit.join(participant, () => participant.run(call.work));
  // Only a savepoint can confine a limit to a part of a transaction. Its failure is still the whole's.
  const settings = savepointSettings(call, unit, 'readOnly or a timeout in a joined transaction');
  return unit.join(participant, () =>
    inSavepoint(call, caller, unit, settings, (inner) => {
      if (inner.rollbackAsked) participant.setRollbackOnly();
    }),
  );
}

function nest<T>(call: Call<T>, caller: Participant, unit: Unit): Promise<T> {
  assertMayEnter(call, unit);
  return inSavepoint(call, caller, unit, savepointSettings(call, unit, "propagation: 'nested'"));
}

async function inSavepoint<T>(
  { name, database, work }: Call<T>,
  caller: Participant,
  unit: Unit,
  settings: UnitSettings,
  afterWork?: (inner: Unit) => void,
): Promise<T> {
  let result!: T;
  caller.noteQuery();
  await unit.inSavepoint(settings, (inner) =>
    inner.perform(new Participant(name, database, inner, caller.beans), async () => {
      result = await work();
      afterWork?.(inner);
    }),
  );
  return result;
}

function runWithout<T>({ name, database, options, work }: Call<T>): Promise<T> {
  refuseSettings(name, options);
  // The await is in here because a query builder runs only when it is awaited.
  return new Participant(name, database, undefined, undefined).run(async () => work());
}

function assertMayEnter({ name, options }: Call<unknown>, unit: Unit): void {
  unit.assertOpen(`${name} was called`);
  const { isolation = 'readCommitted', readOnly, name: owner } = unit.settings;
  const unmet =
    options.isolation && isStricter(options.isolation, isolation)
      ? `isolation: '${options.isolation}'`
      : options.readOnly === false && readOnly && 'readOnly: false';
  if (!unmet) return;
  throw new TransactionError(
    `${name} asks for ${unmet}, but the transaction of ${owner} was not begun that way.\n` +
      `Give ${owner} the same option, or use propagation: 'requiresNew'.`,
  );
}

function settingsOf({ name, database, options }: Call<unknown>): UnitSettings {
  const { isolation, readOnly = false, timeout } = options;
  const { sql } = database.driver;
  if (readOnly && !(sql && (DIALECTS[sql.dialect] as Dialect).readOnly))
    throw unsupportedError(name, 'readOnly');
  const calledAt = timeout === undefined ? 0 : performance.now();
  return { name, isolation, readOnly, timeout, calledAt };
}

function savepointSettings(call: Call<unknown>, parent: Unit, need: string): UnitSettings {
  if (!call.database.driver.sql) throw unsupportedError(call.name, need);
  const own = settingsOf(call);
  const { isolation, readOnly } = parent.settings;
  return { ...own, isolation, readOnly: readOnly || own.readOnly };
}

function unsupportedError(name: string, option: string): Error {
  return new TransactionError(
    `${name} asks for ${option}, which the adapter cannot apply on this database.\nRemove that option.`,
  );
}

function hastyAdapterError(name: string): Error {
  return new TransactionError(
    `The adapter's transaction() resolved before the work of ${name} had finished.\n` +
      'It must call the work that it is given, and await it.',
  );
}
