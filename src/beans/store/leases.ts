import { andThen, type Awaitable, inTurn } from '../../support/awaitable.js';
import type { BeanEntry, StoredBean } from './bean-entry.js';
import type { BeanStore } from './bean-store.js';
import { disposalOrder } from './disposal-order.js';

/**
 * The record that one context is using a shared store. It pins each instance that the context got
 * there: the context keeps getting that one, and it is not disposed before the lease ends.
 */
export class Lease {
  readonly pinned = new Map<StoredBean, BeanEntry>();
  readonly #held: BeanEntry[] = [];

  constructor(readonly store: BeanStore) {
    store.users++;
  }

  pin(entry: BeanEntry): void {
    entry.users++;
    this.pinned.set(entry.bean, entry);
    this.#held.push(entry);
  }

  /** Lets go of the instances, and returns those that were waiting for that to be disposed. */
  unpinAll(): BeanEntry[] {
    return this.#held.filter(
      (entry) => --entry.users === 0 && entry.evicted && entry.needsDisposal,
    );
  }
}

/** All leases of one context, or of one piece of work for a shared bean. */
export class Leases {
  readonly #byStore = new Map<BeanStore, Lease>();
  #released = false;

  /** The lease on `store`, which is taken now if the store still accepts users. */
  on(store: BeanStore): Lease | undefined {
    let lease = this.#byStore.get(store);
    if (!lease && !this.#released && !store.retired) {
      lease = new Lease(store);
      this.#byStore.set(store, lease);
    }
    return lease;
  }

  /** Lets go of one store, or of all, and disposes what was only waiting for that. */
  release(only?: BeanStore): Awaitable<void> {
    this.#released ||= !only;
    const leases = [...this.#byStore.values()].filter(({ store }) => !only || store === only);
    for (const { store } of leases) this.#byStore.delete(store);
    const due = leases.flatMap((lease) => lease.unpinAll());
    const disposed = inTurn(disposalOrder(due), (entry) => entry.dispose());
    return andThen(disposed, () => inTurn(leases.reverse(), ({ store }) => store.leave()));
  }
}
