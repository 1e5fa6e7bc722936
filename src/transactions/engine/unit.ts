import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Awaitable } from '../../support/awaitable.js';
import { LONGEST_DELAY } from '../../support/timer.js';
import { ALREADY_ABORTED, hasCode } from './dialects.js';
import type { HeldConnection } from './held-connection.js';
import {
  endedError,
  TransactionTimeoutError,
  UnexpectedRollbackError,
} from './transaction-errors.js';
import type { Isolation } from './transaction-options.js';
import { Callbacks, type TransactionOutcome } from './transaction.js';
import { Turns } from './turns.js';

export interface UnitSettings {
  /** The method that begins the unit, for errors. */
  readonly name: string;
  readonly isolation: Isolation | undefined;
  readonly readOnly: boolean;
  readonly timeout: number | undefined;
  /** When the call was made, by `performance.now()`. The timeout counts from there. */
  readonly calledAt: number;
}

/** A method that has joined a unit. */
export interface JoinedCall {
  readonly name: string;
  /** It has sent a query, so cutting it short would leave half of its work. */
  queried: boolean;
}

/** The method that began a unit. */
interface Owner {
  /** Calls `work` so that its queries go to that unit. */
  run<T>(work: () => T): T;
}

/** Thrown to make a driver roll back after `setRollbackOnly()`. No caller sees it. */
export const ROLLBACK_AS_ASKED = new Error('setRollbackOnly() was called.');

/** Writes that stand or fall together: a transaction, or a savepoint in one. */
export class Unit {
  /** It takes new work. */
  open = true;
  /** Known once it has ended. A savepoint that is `'committed'` still depends on its parent. */
  outcome: TransactionOutcome | undefined;
  /** The method that began it has called `setRollbackOnly()`. */
  rollbackAsked = false;
  /** What its work returned. A rollback that was asked for returns that too. */
  result: unknown;
  readonly turns: Turns;
  readonly deadline: number;
  #callbacks: Callbacks | undefined;
  #running: Set<JoinedCall> | undefined;
  #savepoint: Unit | undefined;
  #doom: { readonly reason: string; readonly cause: unknown } | undefined;
  #failedQuery: { readonly cause: unknown } | undefined;
  #interruption: Error | undefined;
  #stopWaiting: ((error: Error) => void) | undefined;

  constructor(
    readonly held: HeldConnection,
    readonly settings: UnitSettings,
    readonly parent?: Unit,
  ) {
    this.turns = new Turns(held.activity);
    const own = settings.calledAt + (settings.timeout ?? Infinity);
    this.deadline = Math.min(own, parent?.deadline ?? Infinity);
  }

  get callbacks(): Callbacks {
    return (this.#callbacks ??= new Callbacks());
  }

  get hasCallbacks(): boolean {
    return this.#callbacks !== undefined;
  }

  isWithin(other: Unit): boolean {
    return this === other || this.parent?.isWithin(other) === true;
  }

  assertOpen(use: string): void {
    if (!this.open) throw endedError(use, this.settings.name);
  }

  /** Makes it roll back, however its work ends. */
  doom(reason: string, cause: unknown): void {
    this.#doom ??= { reason, cause };
  }

  async query<T>(send: (connection: unknown) => PromiseLike<T>): Promise<T> {
    this.assertOpen('A query was made');
    const { held, turns } = this;
    const wait = turns.take();
    if (wait) await wait;
    held.activity.started++;
    try {
      if (held.broken) throw this.#brokenError();
      const limiting = held.limitTo(this.deadline);
      if (limiting) await limiting;
      return await send(held.connection);
    } catch (error) {
      if (!this.#failedQuery || !hasCode(error, ALREADY_ABORTED))
        this.#failedQuery = { cause: error };
      if (!held.broken) await held.checkAfter(error);
      this.#expireIfDue();
      throw error;
    } finally {
      held.activity.finished++;
      turns.leave();
    }
  }

  /** Runs the work of a method that shares this unit's fate. */
  async join<T>(call: JoinedCall, work: () => Awaitable<T>): Promise<T> {
    (this.#running ??= new Set()).add(call);
    try {
      return await work();
    } catch (error) {
      if (this.open || call.queried) this.doom(`${call.name} threw inside it`, error);
      throw error;
    } finally {
      this.#running.delete(call);
    }
  }

  /** Has `perform` fill a savepoint. That keeps the turn throughout, or its rollback would undo others' writes. */
  async inSavepoint(
    settings: UnitSettings,
    perform: (inner: Unit) => Promise<unknown>,
  ): Promise<void> {
    await this.turns.run(async () => {
      this.assertOpen(`${settings.name} got its turn`);
      if (this.held.broken) throw this.#brokenError();
      const inner = (this.#savepoint = new Unit(this.held, settings, this));
      try {
        await this.held.inSavepoint(() => perform(inner));
        inner.outcome = 'committed';
      } catch (error) {
        // If SAVEPOINT itself failed, that may have aborted the transaction.
        if (inner.open) this.#failedQuery ??= { cause: error };
        if (error !== ROLLBACK_AS_ASKED) throw error;
      } finally {
        inner.open = false;
        inner.outcome ??= 'rolledBack';
        this.#savepoint = undefined;
        if (inner.#callbacks) this.callbacks.adopt(inner.#callbacks, inner.outcome === 'committed');
      }
    });
  }

  /** Runs the unit's work. It resolves only if all may be committed, and leaves the connection idle. */
  async perform(owner: Owner, work: () => unknown): Promise<void> {
    const { held, settings, parent } = this;
    const readOnly =
      settings.readOnly && !parent?.settings.readOnly ? held.dialect!.readOnly : undefined;
    const timer = settings.timeout === undefined ? undefined : this.#startTimer();
    try {
      if (readOnly) await held.execute(readOnly.on);
      this.result = await this.#untilInterrupted(owner, work);
      if (!parent && this.#callbacks)
        await this.#untilInterrupted(owner, () => this.#runBeforeCommit());
      this.#close();
      if (this.turns.taken || this.#running?.size) await this.#settleStragglers();
      if (this.#failedQuery) await this.#probe(this.#failedQuery.cause);
      this.#assertMayCommit();
    } catch (error) {
      this.#close();
      this.turns.refuseWaiters(() => endedError('A query got its turn', settings.name));
      await this.turns.free();
      throw error;
    } finally {
      clearTimeout(timer);
      this.#stopWaiting = undefined;
      if (readOnly?.off) await held.execute(readOnly.off);
    }
  }

  #untilInterrupted<T>(owner: Owner, work: () => Awaitable<T>): Promise<T> {
    // A query builder runs when a promise is resolved with it, and that must happen inside.
    const start = (): Promise<T> => owner.run(() => Promise.resolve(work()));
    if (!this.parent && this.deadline === Infinity) return start();
    return new Promise((resolve, reject) => {
      this.#expireIfDue();
      if (this.#interruption) throw this.#interruption;
      this.#stopWaiting = reject;
      start().then(resolve, reject);
    });
  }

  /** Callbacks that these register get their turn too. */
  async #runBeforeCommit(): Promise<void> {
    const { beforeCommit } = this.callbacks;
    const mayCommit = (): boolean => !this.rollbackAsked && !this.#doom && !this.held.broken;
    while (this.open && beforeCommit.length > 0 && mayCommit()) await beforeCommit.shift()!();
  }

  #close(): void {
    this.open = false;
    const inner = this.#savepoint;
    if (inner?.open)
      inner.#interrupt(endedError(`${inner.settings.name} went on`, this.settings.name));
  }

  #interrupt(error: Error): void {
    this.#interruption ??= error;
    this.#stopWaiting?.(this.#interruption);
  }

  #startTimer(): NodeJS.Timeout | undefined {
    const left = this.deadline - performance.now();
    return left > LONGEST_DELAY ? undefined : setTimeout(() => this.#expire(), left);
  }

  /** Work that never yields, or a statement that the database cancels, may beat the timer. */
  #expireIfDue(): void {
    if (this.deadline !== Infinity && performance.now() >= this.deadline) this.#expire();
  }

  #expire(): void {
    const { parent, settings } = this;
    if (parent?.deadline === this.deadline) return parent.#expire();
    this.#interrupt(timeoutError(settings));
  }

  /** Queries that were made in time still count. A joined method that is left half done cannot. */
  async #settleStragglers(): Promise<void> {
    await this.turns.free();
    const halfDone = (): JoinedCall | undefined =>
      [...(this.#running ?? [])].find((call) => call.queried);
    if (halfDone()) await nextTurn();
    const call = halfDone();
    if (call) this.doom(`${call.name} had joined it, and was not awaited`, undefined);
  }

  async #probe(cause: unknown): Promise<void> {
    const probe = this.held.dialect?.probe;
    if (!probe || this.#doom || this.rollbackAsked) return;
    await this.held.execute(probe).catch(() => this.doom('a failed query aborted it', cause));
  }

  #assertMayCommit(): void {
    this.#expireIfDue();
    if (this.#interruption) throw this.#interruption;
    if (this.rollbackAsked) throw ROLLBACK_AS_ASKED;
    if (this.#doom) throw this.#rollbackError(this.#doom.reason, this.#doom.cause);
    if (this.held.broken) throw this.#brokenError();
    if (!this.parent && this.#callbacks?.beforeCommit.length)
      throw this.#rollbackError(
        'work that was not awaited called beforeCommit() too late',
        undefined,
      );
  }

  #brokenError(): Error {
    return this.#rollbackError('a failed query ended it', this.held.broken?.cause);
  }

  #rollbackError(reason: string, cause: unknown): Error {
    const advice =
      cause === undefined
        ? 'Await every method that joins a transaction, and throw from one that wants it rolled back.'
        : "Let the error pass, or give the part that may fail propagation: 'nested'.";
    return new UnexpectedRollbackError(
      `The ${this.parent ? 'savepoint' : 'transaction'} of ${this.settings.name} is rolled back, because ${reason}.\n${advice}`,
      { cause },
    );
  }
}

export function timeoutError({ name, timeout }: UnitSettings): Error {
  return new TransactionTimeoutError(
    `${name} took longer than its timeout of ${timeout} ms, so its work is rolled back.\n` +
      'Move slow work out of the transaction, or raise the timeout.',
  );
}
