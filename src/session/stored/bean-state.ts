import { ConsoleLogger, Logger } from '@nestjs/common';
import { types } from 'node:util';
import { isObject } from '../../support/awaitable.js';
import { ScopeError } from '../../support/errors.js';
import type { CustomSessionState } from '../session-bean-store.js';
import { decodeState, encodeState, findUnstorable } from './state-format.js';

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
  }

  encode(): string {
    const custom = this.#instance.toSessionState !== undefined;
    const state = custom ? this.#instance.toSessionState!() : this.#fields();
    const problem = findUnstorable(state, custom ? `${this.name}.toSessionState()` : this.name);
    if (problem)
      throw new ScopeError(`${problem}, which cannot be stored in a session.\n${USE_HOOKS}`);
    return encodeState(state);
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

  /** A field that the stored state lacks keeps the value that the constructor gave it. */
  restore(text: string): void {
    const instance = this.#instance;
    let state: unknown;
    try {
      state = decodeState(text);
      if (!instance.fromSessionState && (!isObject(state) || Array.isArray(state)))
        throw new Error('It holds no fields.');
    } catch (cause) {
      throw new CorruptStateError(this.name, cause);
    }
    if (instance.fromSessionState) return instance.fromSessionState(state);
    for (const [field, value] of Object.entries(state as object)) {
      if (field === '__proto__' || isObject(this.#injected.get(field))) continue;
      // A field that has since become a getter takes no value, and is no reason to fail.
      Reflect.set(instance, field, value);
    }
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

export class CorruptStateError extends ScopeError {
  constructor(beanName: string, cause?: unknown) {
    super(
      `The stored state of ${beanName} in this session is corrupt, and was left as it is.\n` +
        "Restore the record, or discard it by ending the session or with its ObjectProvider's remove().",
      { cause },
    );
  }
}
