import { BeanStore } from '../context/bean-store.js';
import type { Context } from '../context/context.js';
import { logger } from '../context/log.js';
import type { Bean } from '../scopes/bean.js';
import { StorePool } from '../scopes/store-pool.js';
import type { OpenSession, SessionBackend, TakenSession } from './session-backend.js';
import { sessionEndedError } from './session-errors.js';
import { endedFor, type SessionSettings } from './session-options.js';

/** Keeps each session's live instances in this process. Parallel requests share them. */
export class MemorySessions implements SessionBackend {
  readonly pool: StorePool;
  /** When each destroyed session may be forgotten, soonest first. */
  readonly #ended = new Map<string, number>();
  #warned = false;

  constructor(private readonly settings: SessionSettings) {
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

  take(key: string, forGood: boolean): TakenSession {
    const store = this.pool.take(key);
    if (forGood) this.#rememberEnded(key);
    return {
      hasBeans: store !== undefined && store.entries.size > 0,
      moveTo: (newKey, open): void => {
        if (open) (open as LiveSession).key = newKey;
        if (!store) return;
        this.pool.put(newKey, store);
        if (store.users === 0) void store.onIdle?.();
      },
      dispose: () => store?.retire(),
    };
  }

  hasEnded(key: string): boolean {
    return (this.#ended.get(key) ?? 0) > performance.now();
  }

  #rememberEnded(key: string): void {
    const now = performance.now();
    this.#ended.delete(key);
    for (const [oldest, until] of this.#ended) {
      if (until > now && this.#ended.size < this.settings.maxSessions) break;
      this.#ended.delete(oldest);
    }
    this.#ended.set(key, now + endedFor(this.settings));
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
    return this.sessions.hasEnded(this.key);
  }

  /** A session takes a place in the pool only once a bean of it is used. */
  store(): BeanStore {
    if (this.#store) return this.#store;
    if (this.ended) throw sessionEndedError();
    const { pool } = this.sessions;
    return this.#hold(pool.get(this.key) ?? pool.put(this.key, new BeanStore()))!;
  }

  has(bean: Bean): boolean | undefined {
    return this.ended ? undefined : (this.#store?.entries.has(bean) ?? false);
  }

  /** The instances are the state. */
  save(): void {}

  abandon(): void {}

  #hold(store: BeanStore | undefined): BeanStore | undefined {
    store?.leaseFor(this.context);
    return (this.#store = store);
  }
}
