import { BeanStore } from '../beans/store/bean-store.js';
import type { Context } from '../context/context.js';
import { logger } from '../support/log.js';
import type { Bean } from '../beans/bean.js';
import { StorePool } from '../beans/store/store-pool.js';
import type { EndedKeys } from './ended-keys.js';
import type { OpenSession, SessionBackend, TakenSession } from './session-backend.js';
import { sessionEndedError } from './session-errors.js';
import type { SessionSettings } from './session-options.js';

/** Keeps each session's live instances in this process. Parallel requests share them. */
export class MemorySessions implements SessionBackend {
  readonly pool: StorePool;
  #warned = false;

  constructor(
    private readonly settings: SessionSettings,
    readonly ended: EndedKeys,
  ) {
    const { ttl: idleTimeout, maxSessions: maxSize } = settings;
    this.pool = new StorePool({
      ttl: Infinity,
      idleTimeout,
      maxSize,
      onOverflow: () => this.#warnOfOverflow(),
    });
  }

  open(key: string, context: Context): OpenSession {
    return new LiveSession(this, key, context);
  }

  openEmpty(key: string, context: Context): OpenSession {
    return this.open(key, context);
  }

  take(key: string): TakenSession {
    const store = this.pool.take(key) ?? new BeanStore();
    return {
      hasBeans: store.entries.size > 0,
      storeFor: (open) => (open as LiveSession).storeOr(store),
      moveTo: (newKey, open): void => {
        if (open) (open as LiveSession).key = newKey;
        if (store.users === 0 && store.entries.size === 0) return;
        this.pool.put(newKey, store);
        if (store.users === 0) void store.onIdle?.();
      },
      dispose: () => store.retire(),
    };
  }

  #warnOfOverflow(): void {
    if (this.#warned) return;
    this.#warned = true;
    logger.warn(
      `There are ${this.settings.maxSessions} sessions in memory, so the longest idle ones now lose ` +
        'their beans early. Raise session.maxSessions, or use RedisSessionBeanStore.',
    );
  }
}

class LiveSession implements OpenSession {
  #store: BeanStore | undefined;

  constructor(
    private readonly sessions: MemorySessions,
    public key: string,
    private readonly context: Context,
  ) {
    this.#hold(sessions.pool.get(key));
  }

  get ended(): boolean {
    return this.sessions.ended.has(this.key);
  }

  /** A session takes a place in the pool only once a bean of it is used. */
  store(): BeanStore {
    if (this.#store) return this.#store;
    if (this.ended) throw sessionEndedError();
    const { pool } = this.sessions;
    return this.#hold(pool.get(this.key) ?? pool.put(this.key, new BeanStore()))!;
  }

  storeOr(taken: BeanStore): BeanStore {
    return this.#store ?? this.#hold(taken)!;
  }

  has(bean: Bean): boolean | undefined {
    return this.ended ? undefined : (this.#store?.entries.has(bean) ?? false);
  }

  /** The instances are the state. */
  save(): void {}

  /** With nothing to save, only the end of the session concerns the response: it must not renew the cookie. */
  whenResponseMustWait(listener: () => void): void {
    if (this.ended) listener();
    else this.context.lifetime.afterForeground(this.sessions.ended.onEnd(this.key, listener));
  }

  abandon(): void {}

  #hold(store: BeanStore | undefined): BeanStore | undefined {
    store?.leaseFor(this.context);
    return (this.#store = store);
  }
}
