import { BeanStore, ScopeLocal } from '../../index.js';
import { checkValue, isFunction } from '../../support/option-checks.js';
import { processWide } from '../../support/process-wide.js';
import type { Transaction, TransactionOutcome } from './transaction.js';
import type { JoinedCall, Unit } from './unit.js';

const current = processWide('transaction-participant', () => new ScopeLocal<Participant>());

/** The transaction-scoped beans of one transaction, savepoints included. */
export class TransactionBeans {
  #store: BeanStore | undefined;
  #disposed = false;

  get store(): BeanStore | undefined {
    return this.#disposed ? undefined : (this.#store ??= new BeanStore());
  }

  dispose(): Promise<void> | undefined {
    this.#disposed = true;
    return this.#store?.dispose();
  }
}

/** One running call, as far as transactions go: on which database, in which unit, and called by whom. */
export class Participant implements JoinedCall, Transaction {
  queried = false;
  /** Its callbacks go to the transaction itself, and not to the savepoint that it is in. */
  #skipsSavepoints: boolean;
  /** The call that this one was made in, on any database. */
  readonly caller: Participant | undefined;

  /**
   * @param unit - There is none for a call that has left the database's transaction.
   * @param joined - It did not begin its unit.
   */
  constructor(
    readonly name: string,
    readonly database: { readonly host: unknown },
    readonly unit: Unit | undefined,
    readonly beans: TransactionBeans | undefined,
    private readonly joined = false,
  ) {
    let caller = current.get();
    // Those that are over are left out, or a method that schedules its own next call would keep them all.
    while (caller?.database === database && !caller.unit?.open) caller = caller.caller;
    this.caller = caller;
    this.#skipsSavepoints = joined && caller !== undefined && caller.#skipsSavepoints;
  }

  static get innermost(): Participant | undefined {
    return current.get();
  }

  /** The innermost call on `database`. */
  static on(database: object): Participant | undefined {
    let call = current.get();
    while (call && call.database !== database) call = call.caller;
    return call;
  }

  /** The innermost call that `matches`, among those that no later call on their database hides. */
  static find(matches: (call: Participant) => boolean): Participant | undefined {
    let call = current.get();
    while (call && !(matches(call) && Participant.on(call.database) === call)) call = call.caller;
    return call;
  }

  /** The innermost unit that the running code's callers keep open on `database`, suspended or not. */
  static holderOf(database: object): Unit | undefined {
    let call = current.get();
    while (call && !(call.database === database && call.unit?.open)) call = call.caller;
    return call?.unit;
  }

  run<T>(work: () => T): T {
    return current.run(this, work);
  }

  forWholeTransaction(): Participant {
    const copy = new Participant(this.name, this.database, this.unit, this.beans, this.joined);
    copy.#skipsSavepoints = true;
    return copy;
  }

  noteQuery(): void {
    if (this.queried) return;
    this.queried = true;
    if (this.joined) this.#callerIn(this.caller)?.noteQuery();
  }

  #callerIn(call: Participant | undefined): Participant | undefined {
    return !call || call.unit === this.unit ? call : this.#callerIn(call.caller);
  }

  beforeCommit(callback: () => unknown): void {
    this.#unitFor('beforeCommit()', callback).callbacks.beforeCommit.push(callback);
  }

  afterCommit(callback: () => unknown): void {
    this.#unitFor('afterCommit()', callback).callbacks.afterCommit.push(callback);
  }

  afterCompletion(callback: (outcome: TransactionOutcome) => unknown): void {
    this.#unitFor('afterCompletion()', callback).callbacks.afterCompletion.push(callback);
  }

  setRollbackOnly(): void {
    const unit = this.unit!;
    unit.assertOpen('setRollbackOnly() was called');
    if (this.joined) unit.doom(`${this.name} joined it and called setRollbackOnly()`, undefined);
    else unit.rollbackAsked = true;
  }

  /** A transaction that is logged shows no more than this. Its other members lead to connections. */
  toJSON(): object {
    return { name: this.name };
  }

  #unitFor(use: string, callback: unknown): Unit {
    checkValue(`${use}: the callback`, callback, isFunction);
    let unit = this.unit!;
    while (this.#skipsSavepoints && unit.parent) unit = unit.parent;
    unit.assertOpen(`${use} was called`);
    return unit;
  }
}
