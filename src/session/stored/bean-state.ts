import { ConsoleLogger, Logger } from '@nestjs/common';
import { isDeepStrictEqual, types } from 'node:util';
import { ignore, isObject, isPromise } from '../../support/awaitable.js';
import { ScopeError } from '../../support/errors.js';
import { logFailure } from '../../support/log.js';
import type { CustomSessionState } from '../session-bean-store.js';
import { decodeState, encodeState, type FieldNotes, findUnstorable } from './state-format.js';

type Instance = Record<string, unknown> & Partial<CustomSessionState>;

const USE_HOOKS =
  'Keep plain data there, or give the bean toSessionState() and fromSessionState().';

/** A dependency like any other, though by Nest's custom it is made in place and not injected. */
const isLogger = (value: unknown): boolean =>
  value instanceof Logger || value instanceof ConsoleLogger;

/** Reads and writes the state of one session bean instance. */
export class BeanState {
  readonly #instance: Instance;
  /** The fields that held an injected value or a logger after construction. */
  readonly #injected: Map<string, unknown>;
  /** The fields whose absence has to be stored, since the constructor would bring them back. */
  readonly #expected: Set<string>;
  /** `fromSessionState()` gave a promise, which is pending or has rejected. */
  #halfRestored = false;

  constructor(
    private readonly name: string,
    instance: object,
    injected: readonly unknown[],
    private readonly maxSize: number,
  ) {
    this.#instance = instance as Instance;
    const isInjected = ([, value]: [string, unknown]): boolean =>
      value !== undefined && (injected.includes(value) || isLogger(value));
    this.#injected = new Map(Object.entries(instance).filter(isInjected));
    this.#expected = new Set(Object.keys(instance));
  }

  encode(): string {
    const custom = this.#instance.toSessionState !== undefined;
    const state = custom ? this.#instance.toSessionState!() : this.#fields();
    // A promise is refused just below, and its rejection must not end the process.
    if (isPromise(state)) state.catch(ignore);
    const problem = findUnstorable(state, custom ? `${this.name}.toSessionState()` : this.name);
    if (problem)
      throw new ScopeError(`${problem}, which cannot be stored in a session.\n${USE_HOOKS}`);
    return encodeState(state, custom ? undefined : this.#notesOn(state as object));
  }

  /** Keeps an instance that has not got its state back from being saved over that state. */
  checkRestored(): void {
    if (!this.#halfRestored) return;
    throw new ScopeError(
      `${this.name}.fromSessionState() gave a promise that has not resolved, so nothing was saved.\n` +
        'Make it synchronous.',
    );
  }

  /** For writes only, so that state from before the limit was lowered can still be read. */
  checkSize(text: string): void {
    const size = Buffer.byteLength(text);
    if (size <= this.maxSize) return;
    throw new ScopeError(
      `The state of ${this.name} takes ${size} bytes, and the limit is ${this.maxSize}. It was not saved.\n` +
        'Keep ids in the session and the data elsewhere, or raise session.maxStateSize.',
    );
  }

  /** A field that the stored state does not know of keeps the value that the constructor gave it. */
  restore(text: string): void {
    const instance = this.#instance;
    let state: unknown;
    let notes: FieldNotes;
    try {
      ({ state, notes } = decodeState(text));
      if (!instance.fromSessionState && (!isObject(state) || Array.isArray(state)))
        throw new Error('It holds no fields.');
    } catch (cause) {
      throw new CorruptStateError(this.name, cause);
    }
    if (instance.fromSessionState) return this.#watchRestoring(instance.fromSessionState(state));
    // A field that a later release of the class has turned into a dependency is left alone.
    const isOurs = (field: string): boolean =>
      !isObject(this.#injected.get(field)) || notes.wereInjected.includes(field);
    for (const [field, value] of Object.entries(state as object)) {
      if (field !== '__proto__' && isOurs(field)) this.#assign(field, value);
    }
    for (const field of notes.deleted.filter(isOurs)) {
      this.#expected.add(field);
      Reflect.deleteProperty(instance, field);
    }
  }

  #assign(field: string, value: unknown): void {
    const instance = this.#instance;
    if (Reflect.set(instance, field, value)) return;
    // A field that has since gone or become a getter takes no value, and is no reason to fail.
    const own = Reflect.getOwnPropertyDescriptor(instance, field);
    if (!own || !('value' in own) || isDeepStrictEqual(own.value, value)) return;
    throw new UnrestorableStateError(
      `${this.name}.${field} is read-only, so it cannot get its stored value back.\n` +
        'Do not freeze the bean, or give it toSessionState() and fromSessionState().',
    );
  }

  #watchRestoring(result: unknown): void {
    if (!isPromise(result)) return;
    this.#halfRestored = true;
    result.then(
      () => (this.#halfRestored = false),
      (error: unknown) => logFailure(`${this.name}.fromSessionState() failed`, error),
    );
  }

  #notesOn(fields: object): FieldNotes {
    const deleted = [...this.#expected].filter((field) => !Object.hasOwn(this.#instance, field));
    const wereInjected = [...Object.keys(fields), ...deleted].filter((field) =>
      isObject(this.#injected.get(field)),
    );
    return { deleted, wereInjected };
  }

  #fields(): Record<string, unknown> {
    const instance = this.#instance;
    if (types.isMap(instance) || types.isSet(instance) || Array.isArray(instance)) {
      throw new ScopeError(
        `${this.name} is itself a collection, and only fields are stored.\nWrap it, as in { items }.`,
      );
    }
    // Compared by value as well, since a field may start from an injected number and then change.
    const isState = ([field, value]: [string, unknown]): boolean =>
      !this.#injected.has(field) || this.#injected.get(field) !== value;
    return Object.fromEntries(Object.entries(instance).filter(isState));
  }
}

/** Stored state that an instance cannot take. It is left in the store as it is. */
export class UnrestorableStateError extends ScopeError {}

export class CorruptStateError extends UnrestorableStateError {
  constructor(beanName: string, cause?: unknown) {
    super(
      `The stored state of ${beanName} in this session is corrupt, and was left as it is.\n` +
        "Restore the record, or discard it by ending the session or with its ObjectProvider's remove().",
      { cause },
    );
  }
}
