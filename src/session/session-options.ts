import { check, checkOptions, isCount, isFunction } from '../support/option-checks.js';
import { ScopeError } from '../support/errors.js';
import type { RequestLike } from '../context/request-context.js';
import type { SessionBeanStore } from './session-bean-store.js';
import { checkedStore } from './stored/checked-store.js';

/** The module's `session` option. Durations are milliseconds. */
export interface SessionOptions {
  /** Where bean state is kept. By default, live instances stay in this process's memory. */
  store?: SessionBeanStore;
  /** How long a session's beans are kept without use. Default 30 minutes. */
  ttl?: number;
  /** Names the session in an application with no session cookie. Must give a non-empty string, not a promise. */
  key?(this: void, request: RequestLike): unknown;
  /** In memory: the most sessions kept. The longest idle one makes room. Default 100,000. */
  maxSessions?: number;
  /** With a `store`: the most bytes of state for one bean. Default 256 KiB. */
  maxStateSize?: number;
  /** With a `store`: how long the lock of a process that died blocks its session. Default 5 seconds. */
  lockTtl?: number;
  /** The longest wait under `@SessionLock()`, after which the request gets a 409. Default 30 seconds. */
  lockTimeout?: number;
}

export type SessionSettings = Required<Omit<SessionOptions, 'store' | 'key'>> &
  Pick<SessionOptions, 'store' | 'key'>;

const DEFAULT_TTL = 30 * 60_000;
const STORE_METHODS = ['load', 'save', 'take', 'lock', 'unlock'];

export function sessionSettingsFrom(options: SessionOptions = {}): SessionSettings {
  const owner = 'ScopeModule: session';
  const isStore = (store: unknown): boolean =>
    STORE_METHODS.every(
      (method) => typeof (store as Record<string, unknown> | null)?.[method] === 'function',
    );
  const isMilliseconds = check('a whole number of milliseconds above 0', (value) =>
    isCount.accepts(value),
  );
  checkOptions(owner, options, {
    store: check('a SessionBeanStore, such as new RedisSessionBeanStore(client)', isStore),
    ttl: isMilliseconds,
    key: isFunction,
    maxSessions: isCount,
    maxStateSize: isCount,
    lockTtl: isMilliseconds,
    lockTimeout: isMilliseconds,
  });
  if (options.store && options.maxSessions !== undefined) {
    throw new ScopeError(
      `${owner}: "maxSessions" limits the sessions in memory. With a store, remove it.`,
    );
  }
  const store = options.store && checkedStore(options.store);
  const { key, ttl = DEFAULT_TTL, maxSessions = 100_000, maxStateSize = 256 * 1024 } = options;
  const { lockTtl = 5000, lockTimeout = 30_000 } = options;
  return { store, key, ttl, maxSessions, maxStateSize, lockTtl, lockTimeout };
}

/** How long a destroyed session is remembered. It must outlast any request that began before. */
export function endedFor({ ttl }: SessionSettings): number {
  return Math.max(ttl, DEFAULT_TTL);
}
