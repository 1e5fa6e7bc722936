import { createHash, randomUUID } from 'node:crypto';
import { type Awaitable, ignore } from '../../support/awaitable.js';
import type { BeanEntry } from '../../beans/store/bean-entry.js';
import { BeanStore } from '../../beans/store/bean-store.js';
import type { Context } from '../../context/context.js';
import { logger, quote } from '../../support/log.js';
import type { Bean } from '../../beans/bean.js';
import { BeanState, CorruptStateError } from './bean-state.js';
import { storedNameOf } from './stored-names.js';
import type { OpenSession } from '../session-backend.js';
import type {
  SessionBeanChange,
  SessionBeanStore,
  StoredBeanState,
  StoredSession,
} from '../session-bean-store.js';
import { lostRaceError, sessionEndedError, viaStore } from '../session-errors.js';
import type { SessionSettings } from '../session-options.js';

/** This request's instance of one bean. */
interface Copy {
  readonly entry: BeanEntry;
  readonly state: BeanState;
  /** Kept aside while the bean is stored, since the end of a request is then not the bean's end. */
  readonly disposer: BeanEntry['disposer'];
  /** What the store holds, or else what the bean started with. */
  baseline: string | undefined;
}

interface Write extends SessionBeanChange {
  readonly copy: Copy;
  readonly next: StoredBeanState;
}

/** A version starts with a digest of the state that the bean began with, and at first is only that. */
const originOf = (version: string): string => version.split('.', 1)[0]!;
const digest = (state = ''): string =>
  createHash('sha256').update(state).digest('base64url').slice(0, 16);

const byStore = new WeakMap<BeanStore, LoadedSession>();

/** One request's own copies of a stored session's beans, and the saving of what it changed. */
export class LoadedSession implements OpenSession {
  ended: boolean;
  /** The session has ended, and these copies are made only so that their disposers run. */
  forDisposal = false;
  readonly #store = new BeanStore();
  readonly #stored: Map<string, StoredBeanState>;
  readonly #copies = new Map<Bean, Copy>();
  /** Why no bean can be used: the read failed, or the session had ended. */
  readonly #refusal: { error: unknown } | undefined;
  #saving: Promise<void> = Promise.resolve();
  /** The client was told of that failure, so the changes need no warning as well. */
  #lastSaveFailed = false;

  constructor(
    public key: string,
    loaded: StoredSession | { error: unknown },
    private readonly remote: SessionBeanStore,
    private readonly settings: SessionSettings,
    context: Context,
  ) {
    const failed = 'error' in loaded;
    this.ended = !failed && loaded.ended;
    this.#stored = new Map(failed ? [] : loaded.beans);
    this.#refusal = failed ? loaded : this.ended ? { error: sessionEndedError() } : undefined;
    byStore.set(this.#store, this);
    this.#store.leaseFor(context);
    this.#store.onIdle = (): Awaitable<void> => {
      this.#warnOfUnsaved(context);
      return this.#store.retire();
    };
  }

  static of(store: BeanStore): LoadedSession | undefined {
    return byStore.get(store);
  }

  /** A failed read is reported here, on use, so that a route that uses no bean still works. */
  store(): BeanStore {
    if (this.#refusal) throw this.#refusal.error;
    return this.#store;
  }

  has(bean: Bean): boolean | undefined {
    return this.#refusal ? undefined : this.#stored.has(storedNameOf(bean));
  }

  /** Gives a new instance its stored state, and tells whether it had any. */
  restore(bean: Bean, entry: BeanEntry, instance: object, injected: readonly unknown[]): boolean {
    const stored = this.#stored.get(storedNameOf(bean));
    const state = new BeanState(bean.name, instance, injected, this.settings.maxStateSize);
    const copy = { entry, state, disposer: entry.disposer, baseline: undefined };
    if (stored) {
      entry.disposer = undefined;
      if (stored.version === '') throw new CorruptStateError(bean.name);
      state.restore(stored.state);
      if (this.forDisposal) entry.disposer = copy.disposer;
    }
    this.#copies.set(bean, copy);
    return stored !== undefined;
  }

  onReady(bean: Bean): void {
    const copy = this.#copies.get(bean)!;
    copy.baseline = tryEncoding(copy);
  }

  save(): Promise<void> {
    const saved = this.#saving.then(() => this.#saveChanges());
    this.#saving = saved.catch(ignore);
    return saved;
  }

  whenResponseMustWait(listener: () => void): void {
    listener();
  }

  abandon(): void {
    this.ended = true;
  }

  async remove(bean: Bean): Promise<void> {
    const name = storedNameOf(bean);
    await this.#saving;
    const stored = this.#stored.get(name);
    // It is restored once more so that its disposer runs, unless its state is past restoring.
    if (stored) await (async (): Promise<unknown> => bean.resolveIn(this.#store))().catch(ignore);
    if (stored)
      await this.#write([{ name, expectedVersion: stored.version || undefined, next: undefined }]);
    const copy = this.#copies.get(bean);
    this.#stored.delete(name);
    this.#copies.delete(bean);
    if (!copy || copy.entry.state !== 'ready') return;
    copy.entry.disposer = copy.disposer;
    this.#store.track(copy.entry);
  }

  async #saveChanges(): Promise<void> {
    this.#lastSaveFailed = true;
    const writes = this.#readyCopies().flatMap(([bean, copy]) => {
      const name = storedNameOf(bean);
      return writeFor(copy, name, this.#stored.get(name)?.version) ?? [];
    });
    if (writes.length > 0) await this.#write(writes, () => this.#afterParallelCreation(writes));
    for (const { copy, name, next } of writes) {
      copy.baseline = next.state;
      this.#stored.set(name, next);
      copy.entry.disposer = undefined;
    }
    this.#lastSaveFailed = false;
  }

  async #write(
    changes: readonly SessionBeanChange[],
    onConflict?: () => Promise<SessionBeanChange[] | undefined>,
  ): Promise<void> {
    const plain = changes.map(({ name, expectedVersion, next }) => ({
      name,
      expectedVersion,
      next,
    }));
    const result = await viaStore(() => this.remote.save(this.key, plain, this.settings.ttl));
    if (result === 'saved') return;
    this.ended = result === 'ended';
    if (this.ended) throw sessionEndedError();
    const retry = await onConflict?.();
    if (!retry) throw lostRaceError();
    if (retry.length > 0) await this.#write(retry);
  }

  /**
   * Two requests that create a bean with the same state have not raced, as long as one of them
   * left it at that. Gives what is still to write, or `undefined` if the race was real.
   */
  async #afterParallelCreation(writes: readonly Write[]): Promise<SessionBeanChange[] | undefined> {
    if (writes.every(({ expectedVersion }) => expectedVersion !== undefined)) return undefined;
    const { beans } = await viaStore(() => this.remote.load(this.key, this.settings.ttl));
    return writes.flatMap((write) => {
      const theirs = beans.get(write.name)?.version;
      const origin = originOf(write.next.version);
      if (
        write.expectedVersion !== undefined ||
        theirs === undefined ||
        originOf(theirs) !== origin
      )
        return write;
      return write.next.version === origin ? [] : { ...write, expectedVersion: origin };
    });
  }

  #readyCopies(): [Bean, Copy][] {
    return [...this.#copies].filter(([, { entry }]) => entry.state === 'ready');
  }

  #warnOfUnsaved(context: Context): void {
    if (this.ended || this.forDisposal || this.#lastSaveFailed) return;
    for (const [bean, copy] of this.#readyCopies()) {
      if (tryEncoding(copy) === copy.baseline) continue;
      logger.warn(
        `${bean.name} changed after the response of request ${quote(context.id)} had started, ` +
          'and that change is unsaved. Call await saveSessionBeans() after it.',
      );
    }
  }
}

/** What to write for a bean that is stored at `version`, if at all. Undefined if it is unchanged. */
function writeFor(copy: Copy, name: string, version: string | undefined): Write | undefined {
  const { baseline } = copy;
  copy.state.checkRestored();
  const state = copy.state.encode();
  const changed = state !== baseline;
  if (!changed && version !== undefined) return undefined;
  copy.state.checkSize(state);
  const origin = version === undefined ? digest(baseline) : originOf(version);
  return {
    copy,
    name,
    expectedVersion: version,
    next: { state, version: changed ? `${origin}.${randomUUID()}` : origin },
  };
}

/** State that cannot be stored is reported when it is saved, where the error reaches the client. */
function tryEncoding({ state }: Copy): string | undefined {
  try {
    return state.encode();
  } catch {
    return undefined;
  }
}
