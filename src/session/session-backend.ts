import type { Awaitable } from '../support/awaitable.js';
import type { BeanStore } from '../beans/store/bean-store.js';
import type { Context } from '../context/context.js';
import type { Bean } from '../beans/bean.js';

/** A session's beans, as one request has opened them. */
export interface OpenSession {
  /** The session was destroyed, by this request or another. */
  readonly ended: boolean;
  /** Throws if the session could not be read, or had ended by then. */
  store(): BeanStore;
  /** Whether the session has this bean already. Undefined if that is not known. */
  has(bean: Bean): boolean | undefined;
  save(): Awaitable<void>;
  /** Calls `listener` once the response has to wait for this session: to save it, or since it has ended. */
  whenResponseMustWait(listener: () => void): void;
  /** This request has ended the beans, so what it changed is not to be saved. */
  abandon(): void;
}

/** The beans of a destroyed session, until it is known whether a new session keeps them. */
export interface TakenSession {
  readonly hasBeans: boolean;
  /** Where the request that destroyed the session finds them meanwhile. `open` is what it had opened. */
  storeFor(open: OpenSession): BeanStore;
  /** Gives them to the session with that key. `open` is what that request had opened, if anything. */
  moveTo(key: string, open: OpenSession | undefined): Awaitable<void>;
  dispose(): Awaitable<void>;
}

/** Where session beans live: as instances in memory, or as state in a `SessionBeanStore`. */
export interface SessionBackend {
  open(key: string, context: Context): Awaitable<OpenSession>;
  /** For a session that is known to have no beans yet. */
  openEmpty(key: string, context: Context): OpenSession;
  /** Removes a session's beans, and hands them over. With `refuseKey`, other processes refuse the key from now on. */
  take(key: string, refuseKey: boolean): Awaitable<TakenSession>;
}
