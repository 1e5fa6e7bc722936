import { andThen, attempt, type Awaitable, inTurn, isThenable } from '../../support/awaitable.js';
import type { BeanStore } from './bean-store.js';
import { currentFrame, type Frame, runInFrame } from '../../context/frame.js';
import type { Rank } from './disposal-order.js';
import type { SharedBeans } from './shared-beans.js';
import { Leases } from './leases.js';
import { logFailure } from '../../support/log.js';

/** What a store needs to know about the provider behind an instance. */
export interface StoredBean {
  readonly name: string;
  readonly sharedBeans: SharedBeans;
  readonly scope: { readonly name: string };
  readonly rank: Rank;
}

/** A frame as beans see it. Any frame is one, since a plain context just has neither member. */
export interface BeanFrame extends Frame {
  /** Set in place of `context` while a shared bean is built or disposed, and in its timers. */
  readonly shared?: SharedWork;
  /** The instance whose construction this code is part of. */
  readonly building?: BeanEntry;
}

/** Work that is done for a shared instance, and not for any request. */
export interface SharedWork {
  readonly entry: BeanEntry;
  /** The other shared instances that the work has used. */
  readonly leases: Leases;
}

/** Whom a prototype is made for. */
export interface Consumer {
  /** What Nest's `INQUIRER` gives: the consumer, or an empty object of its class while it is being built. */
  readonly inquirer: unknown;
  /** It lives no longer than its request, and so may hold the real one. */
  readonly perRequest: boolean;
}

/** The current frame, with what beans have put in it. */
export const currentBeanFrame: () => BeanFrame | undefined = currentFrame;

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
  /** How many contexts are using this instance of a shared bean. */
  users = 0;
  evicted = false;
  onEvicted: (() => void) | undefined;
  #disposal: Awaitable<void> = undefined;
  #disposing = false;

  constructor(
    readonly bean: StoredBean,
    readonly store: BeanStore,
    readonly consumer?: Consumer,
  ) {}

  get needsDisposal(): boolean {
    return this.disposer !== undefined || this.prototypes !== undefined;
  }

  /** Takes the instance out of use. It is disposed once no context is using it. */
  evict(): Awaitable<void> {
    const { entries } = this.store;
    if (entries.get(this.bean) === this) entries.delete(this.bean);
    this.evicted = true;
    this.onEvicted?.();
    const due = this.users === 0 && this.state !== 'building' && this.needsDisposal;
    return due ? this.dispose() : undefined;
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
    const whyNoContext =
      `on behalf of ${this.bean.name}, which is ${this.bean.scope.name}-scoped.\n` +
      'That bean is shared among users, so its constructor, onScopeInit(), disposer and timers see ' +
      'no request. Use @InjectScopeKey() there, or move this into one of its methods.';
    const shared = { entry: this, leases };
    const frame: BeanFrame = { context: undefined, shared, building, whyNoContext };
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
