import { requestOfSession } from '../internals/fastify.js';
import { attempt, ignore } from '../support/awaitable.js';
import { logFailure } from '../support/log.js';
import type { EndedKeys } from './ended-keys.js';
import type { RecordStore, SessionIdentity } from './session-identity.js';

type Callback = (error?: unknown) => unknown;

/**
 * Learns when a session ends, by wrapping the session library's own store. Logout, regeneration and
 * an administrator's eviction all pass through its `destroy`.
 */
export class RecordWatcher {
  readonly #watched = new WeakSet<RecordStore>();
  /** The records that requests came with, which are thus not the outcome of a regeneration. */
  readonly #loaded = new WeakSet<object>();

  constructor(
    private readonly identity: SessionIdentity,
    private readonly ended: EndedKeys,
    private readonly endBeans: (id: string) => Promise<void>,
  ) {}

  watch(request: unknown): void {
    const record = this.identity.recordOf(request);
    if (requestOfSession(record)) this.#loaded.add(record!);
    const records = this.identity.recordStoreOf(request);
    if (!records || this.#watched.has(records)) return;
    this.#watched.add(records);
    this.#wrapDestroy(records);
    this.#wrapSet(records);
  }

  #wrapDestroy(records: RecordStore): void {
    const destroy = records.destroy.bind(records);
    records.destroy = (id, callback): unknown => {
      if (typeof id !== 'string') return destroy(id, callback);
      const done = callback && guarded(callback);
      this.ended.add(this.identity.keyOf(id));
      // The beans go first, so that no request finds the record gone and the beans still writable.
      return this.endBeans(id)
        .catch((error: unknown) =>
          logFailure("A destroyed session's beans could not be ended", error),
        )
        .then(() => destroy(id, done))
        .catch((error: unknown) =>
          done ? done(error) : logFailure('A session could not be destroyed', error),
        );
    };
  }

  /** A session library saves a slow request's copy of the record even after a logout has deleted it. */
  #wrapSet(records: RecordStore): void {
    const set = records.set.bind(records);
    records.set = (id, record, callback): unknown => {
      if (typeof id !== 'string') return set(id, record, callback);
      if (this.#hasEnded(id)) return Promise.resolve().then(() => callback && guarded(callback)());
      const replaced = this.#replacedBy(id, record);
      if (replaced === undefined) return set(id, record, callback);
      const done = guarded(callback ?? ignore);
      return records.destroy(replaced, (failure) =>
        attempt(() => set(id, record, (error) => done(failure ?? error)), done),
      );
    };
  }

  /**
   * The id of the live session that `record` is regenerated from. Older releases of @fastify/session
   * save the new session and leave the old one, whose id would still reach the beans.
   */
  #replacedBy(id: string, record: unknown): string | undefined {
    if (this.#loaded.has(record as object)) return undefined;
    const before = this.identity.recordIdOf(requestOfSession(record));
    return typeof before === 'string' && before !== id && !this.#hasEnded(before)
      ? before
      : undefined;
  }

  #hasEnded(id: string): boolean {
    return this.ended.has(this.identity.keyOf(id));
  }
}

/**
 * Has `callback` run at most once, and logs what it throws. It now runs later than its caller asked
 * for, where nothing of the application's could catch that.
 */
function guarded(callback: Callback): Callback {
  let called = false;
  return (...args) => {
    if (called) return;
    called = true;
    void attempt(
      () => callback(...args),
      (error) => logFailure("A callback given to the session library's store failed", error),
    );
  };
}
