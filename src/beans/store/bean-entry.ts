import type { Application } from '../../context/application.js';
import { andThen, attempt, type Awaitable, inTurn, isThenable } from '../../support/awaitable.js';
import type { BeanStore } from './bean-store.js';
import { type Frame, runInFrame } from '../../context/frame.js';
import type { Rank } from './disposal-order.js';
import { Leases } from './leases.js';
import { logFailure } from '../../support/log.js';

/** What a store needs to know about the provider behind an instance. */
export interface StoredBean {
  readonly name: string;
  readonly app: Application;
  readonly scope: { readonly name: string };
  readonly rank: Rank;
}

/** One instance of a bean, from the start of its construction to its disposal. */
export class BeanEntry {
  state: 'building' | 'ready' | 'failed' | 'disposed' = 'building';
  /** Set while the instance may be used. */
  instance: object | undefined;
  /** Set while an asynchronous construction runs. */
  pending: Promise<object> | undefined;
  disposer: (() => unknown) | undefined;
  /** Prototypes that were made for this instance, and go with it. */
  prototypes: BeanEntry[] | undefined;
  /** The construction that this one is a part of, while it runs. */
  parent: BeanEntry | undefined;
  /** The constructions that this one is waiting for, to find cycles. */
  waitsFor: Set<BeanEntry> | undefined;
  /** How many contexts hold this instance of a shared bean. */
  users = 0;
  evicted = false;
  onEvicted: (() => void) | undefined;
  #disposal: Awaitable<void> = undefined;
  #disposing = false;

  constructor(
    readonly bean: StoredBean,
    readonly store: BeanStore,
  ) {}

  get needsDisposal(): boolean {
    return this.disposer !== undefined || this.prototypes !== undefined;
  }

  /** Runs the disposer, exactly once. Never fails: an error is logged. */
  dispose(): Awaitable<void> {
    if (this.#disposing) return this.#disposal;
    this.#disposing = true;
    const { owner } = this.store;
    const run = (): Awaitable<void> => this.#runDisposers();
    this.#disposal = owner ? runInFrame(owner, run) : this.runDetached(undefined, run);
    return this.#disposal;
  }

  /** Runs `action` with no request in sight. Shared beans that it uses stay alive until it settles. */
  runDetached<T>(building: BeanEntry | undefined, action: () => Awaitable<T>): Awaitable<T> {
    const leases = new Leases();
    const shared = { entry: this, store: this.store, leases };
    const frame: Frame = { context: undefined, shared, building };
    let result: Awaitable<T> | undefined;
    try {
      result = runInFrame(frame, action);
      return isThenable(result)
        ? Promise.resolve(result).finally(() => void leases.release())
        : result;
    } finally {
      if (!isThenable(result)) void leases.release();
    }
  }

  #runDisposers(): Awaitable<void> {
    const disposed = attempt(
      () => this.disposer?.(),
      (error) => logFailure(`Disposing ${this.bean.name} failed`, error, this.store.owner?.id),
    );
    return andThen(disposed, () => {
      if (this.state === 'ready') this.state = 'disposed';
      this.instance = this.disposer = undefined;
      this.store.forget(this);
      return this.prototypes && inTurn(this.prototypes.toReversed(), (entry) => entry.dispose());
    });
  }
}
