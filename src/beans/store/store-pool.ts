import type { BeanStore } from './bean-store.js';
import { Timer } from '../../support/timer.js';

interface Slot {
  readonly store: BeanStore;
  readonly expiresAt: number;
  /** Infinity while the store has users. */
  idleAt: number;
}

export interface PoolLimits {
  readonly ttl: number;
  readonly idleTimeout: number;
  readonly maxSize: number;
  /** Called when a store that still holds beans has to make room. */
  readonly onOverflow?: () => void;
}

/**
 * Stores by key, bounded in number, age and idle time. A store that leaves the pool is disposed
 * after its last user. One timer serves them all, so an idle key costs little memory.
 */
export class StorePool {
  /** Oldest first. */
  readonly #slots = new Map<string, Slot>();
  /** The keys with no users, longest idle first. */
  readonly #idle = new Set<string>();
  readonly #timer = new Timer(() => this.#sweep());
  #sweepAt = Infinity;

  constructor(private readonly limits: PoolLimits) {}

  /** The store for `key`. The caller must lease it, since the end of that restarts its idle time. */
  get(key: string): BeanStore | undefined {
    const slot = this.#slots.get(key);
    if (!slot) return undefined;
    if (slot.store.retired || Math.min(slot.expiresAt, slot.idleAt) <= performance.now()) {
      this.#retire(key);
      return undefined;
    }
    slot.idleAt = Infinity;
    this.#idle.delete(key);
    return slot.store;
  }

  put(key: string, store: BeanStore): BeanStore {
    this.#retire(key);
    if (this.#slots.size >= this.limits.maxSize) {
      this.limits.onOverflow?.();
      this.#retire(first(this.#idle) ?? first(this.#slots.keys())!);
    }
    const slot = { store, expiresAt: performance.now() + this.limits.ttl, idleAt: Infinity };
    this.#slots.set(key, slot);
    store.onIdle = (): void => this.#rest(key, slot);
    this.#sweepBy(slot.expiresAt);
    return store;
  }

  /** Takes a store out of the pool without disposing it. */
  take(key: string): BeanStore | undefined {
    const store = this.#slots.get(key)?.store;
    this.#slots.delete(key);
    this.#idle.delete(key);
    if (store) store.onIdle = undefined;
    return store;
  }

  #retire(key: string): void {
    void this.take(key)?.retire();
  }

  #rest(key: string, slot: Slot): void {
    // A key for which nothing could be built must not push out those that are in use.
    if (slot.store.entries.size === 0) return this.#retire(key);
    slot.idleAt = performance.now() + this.limits.idleTimeout;
    this.#idle.delete(key);
    this.#idle.add(key);
    this.#sweepBy(slot.idleAt);
  }

  #sweep(): void {
    this.#sweepAt = Infinity;
    this.#retireDue(this.#slots.keys(), 'expiresAt');
    this.#retireDue(this.#idle, 'idleAt');
  }

  #retireDue(soonestFirst: Iterable<string>, deadline: 'expiresAt' | 'idleAt'): void {
    for (const key of soonestFirst) {
      const due = this.#slots.get(key)![deadline];
      if (due > performance.now()) return this.#sweepBy(due);
      this.#retire(key);
    }
  }

  #sweepBy(time: number): void {
    if (time >= this.#sweepAt) return;
    this.#sweepAt = time;
    this.#timer.start(Math.max(1, Math.ceil(time - performance.now())));
  }
}

function first<T>(items: Iterable<T>): T | undefined {
  for (const item of items) return item;
  return undefined;
}
