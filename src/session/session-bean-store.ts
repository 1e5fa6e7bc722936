/** The stored state of one session bean. */
export interface StoredBeanState {
  /** Opaque text. */
  readonly state: string;
  /** Opaque text that changes with each write. */
  readonly version: string;
}

/** What a store holds for one session. */
export interface StoredSession {
  /** The session was destroyed, and takes no more writes. */
  readonly ended: boolean;
  /** By the beans' stored names. */
  readonly beans: ReadonlyMap<string, StoredBeanState>;
}

/** One write, which holds only if the bean is as it was read. */
export interface SessionBeanChange {
  /** The bean's stored name. */
  readonly name: string;
  /** The version that was read. Undefined if there was none. */
  readonly expectedVersion: string | undefined;
  /** Undefined to delete the bean. */
  readonly next: StoredBeanState | undefined;
}

/**
 * Keeps session beans outside the process. Each method must be atomic, and must settle in bounded
 * time. A `ScopeError` becomes a 500, and any other rejection a 503. `key` is a hash, safe to use
 * in a name, and durations are milliseconds.
 */
export interface SessionBeanStore {
  /** Reads a session, and keeps it for another `ttl`. */
  load(key: string, ttl: number): Promise<StoredSession>;
  /** Applies all of the changes or none. */
  save(
    key: string,
    changes: readonly SessionBeanChange[],
    ttl: number,
  ): Promise<'saved' | 'conflict' | 'ended'>;
  /** Deletes a session and returns what it held. For `endedFor`, if above 0, it then reads as ended. */
  take(key: string, endedFor: number): Promise<StoredSession>;
  /** Takes the session's lock for `ttl`, or extends it for its holder. False if another has it. */
  lock(key: string, holder: string, ttl: number): Promise<boolean>;
  /** Releases the lock, if `holder` still has it. */
  unlock(key: string, holder: string): Promise<void>;
}

/** For a session bean whose state is not simply its fields: `#private` ones, or nested classes. */
export interface CustomSessionState<State = unknown> {
  /** What to store: plain objects and arrays, primitives, `Date`, `Map` and `Set`. */
  toSessionState(): State;
  /** Called on a new instance, in place of `onScopeInit`. */
  fromSessionState(state: State): void;
}
