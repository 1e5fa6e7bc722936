import { andThen, type Awaitable, inTurn } from '../../support/awaitable.js';
import type { Context } from '../../context/context.js';
import type { ContextBeans } from '../../context/parts/context-beans.js';
import { type BeanEntry, type BeanFrame, currentBeanFrame, type StoredBean } from './bean-entry.js';
import { disposalOrder } from './disposal-order.js';
import { Entries } from './entries.js';
import { type Lease, Leases } from './leases.js';

/** The store of a context's own beans, made on first use. An ended context gets one only under `lateAccess`. */
export function storeOf(context: Context): BeanStore | undefined {
  if (context.beans || !context.readable) return context.beans as BeanStore | undefined;
  const store = new BeanStore();
  store.owner = context;
  context.beans = store satisfies ContextBeans;
  return store;
}

function leasesOf(frame: BeanFrame | undefined): Leases | undefined {
  if (frame?.shared) return frame.shared.leases;
  return frame?.context?.active ? (storeOf(frame.context)!.leases ??= new Leases()) : undefined;
}

/**
 * The beans of one instance of a scope: one request, one session, one tenant. A custom scope makes
 * a store for each of its instances, returns it from `current()`, and disposes it at the end.
 */
export class BeanStore {
  /** @internal The context whose own beans these are. Other stores are shared, and leased. */
  owner: Context | undefined;
  /** @internal The owner's leases on shared stores. */
  leases: Leases | undefined;
  /** @internal How many contexts hold a lease. */
  users = 0;
  /** @internal It takes no new users, and is disposed when the last one has left. */
  retired = false;
  /** @internal Its disposal is complete. */
  closed = false;
  /** @internal Called when the last user has left a store that is not retired. */
  onIdle: (() => Awaitable<void>) | undefined;
  /** @internal The current instance of each bean. */
  readonly entries = new Entries<BeanEntry>();
  /** Instances with something to dispose, oldest first. */
  private undisposed: Set<BeanEntry> | undefined;
  /** How many have ever been put there, which shows when a disposer has built another. */
  private added = 0;
  private disposal: Awaitable<void> = undefined;
  private disposing = false;

  /** Makes an empty store. */
  constructor(
    /** What this store's beans get from `@InjectScopeKey()`. */
    readonly key?: string,
  ) {}

  /**
   * Ends this instance of the scope and disposes its beans, newest first. If other requests are
   * using the store, it resolves at once, and they are disposed when the last of those ends.
   */
  async dispose(): Promise<void> {
    this.retired = true;
    await leasesOf(currentBeanFrame())?.release(this);
    await this.retire();
  }

  /** @internal */
  get needsDisposal(): boolean {
    return this.undisposed !== undefined && this.undisposed.size > 0;
  }

  /** @internal */
  get usesShared(): boolean {
    return this.leases !== undefined;
  }

  /** @internal */
  releaseShared(): Awaitable<void> {
    return this.leases?.release();
  }

  /** @internal The lease of the code running in `frame`, taken now if need be. */
  leaseFor(frame: BeanFrame | undefined): Lease | undefined {
    return leasesOf(frame)?.on(this);
  }

  /** @internal Whether the code running in `frame` may still use the beans in here. */
  admits(frame: BeanFrame | undefined): boolean {
    if (this.owner) return this.owner.active;
    if (!this.retired) return true;
    return (
      !this.closed && (frame?.shared?.entry.store === this || this.leaseFor(frame) !== undefined)
    );
  }

  /** @internal The entry that `frame` sees for `bean`. A user keeps the one that it first got. */
  find(bean: StoredBean, frame: BeanFrame | undefined): BeanEntry | undefined {
    if (this.owner) return this.entries.get(bean);
    if (frame?.shared?.entry.bean === bean) return frame.shared.entry;
    const lease = this.leaseFor(frame);
    const pinned = lease?.pinned.get(bean);
    if (pinned && pinned.state !== 'failed') return pinned;
    const entry = this.admits(frame) ? this.entries.get(bean) : undefined;
    if (entry) lease?.pin(entry);
    return entry;
  }

  /** @internal */
  add(entry: BeanEntry, frame: BeanFrame | undefined): void {
    this.entries.add(entry);
    if (!this.owner) this.leaseFor(frame)?.pin(entry);
  }

  /** @internal Takes on the disposal of an instance. One that comes too late is disposed now. */
  track(entry: BeanEntry): void {
    if (!entry.needsDisposal) return;
    (this.undisposed ??= new Set()).add(entry);
    this.added++;
    if (!this.owner) entry.bean.sharedBeans.undisposed.add(entry);
    const late = this.owner ? !this.owner.active : this.closed || entry.bean.sharedBeans.closed;
    if (late || entry.evicted) void entry.evict();
  }

  /** @internal */
  forget(entry: BeanEntry): void {
    if (this.undisposed?.delete(entry) && !this.owner)
      entry.bean.sharedBeans.undisposed.delete(entry);
  }

  /** @internal `dispose()`, except that the calling request keeps what it holds. */
  retire(): Awaitable<void> {
    this.retired = true;
    if (this.users > 0 || this.disposing) return this.disposal;
    this.disposing = true;
    this.disposal = andThen(this.disposeEntries(), () => {
      this.closed = true;
      this.entries.clear();
    });
    return this.disposal;
  }

  /** @internal A lease has ended. */
  leave(): Awaitable<void> {
    if (--this.users > 0) return undefined;
    return this.retired ? this.retire() : this.onIdle?.();
  }

  /** @internal */
  disposeEntries(): Awaitable<void> {
    if (!this.undisposed?.size) return undefined;
    // A disposer, or background work that it starts, may build another bean.
    // The rest then wait for a fresh order that includes it.
    const added = this.added;
    const round = inTurn(disposalOrder([...this.undisposed]), (entry) =>
      this.added === added
        ? andThen(entry.dispose(), () => this.owner?.lifetime.backgroundSettled())
        : undefined,
    );
    return andThen(round, () => (this.added === added ? undefined : this.disposeEntries()));
  }
}
