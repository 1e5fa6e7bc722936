import type { Awaitable } from '../support/awaitable.js';
import type { BeanStore } from '../beans/store/bean-store.js';
import type { Context } from '../context/context.js';
import type { Bean } from '../beans/bean.js';

/** One request's view of a session's beans. */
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

/** The beans of a destroyed session, until it is known whether the application carries it over. */
export interface TakenSession {
  readonly hasBeans: boolean;
  /** Where the taking request finds them meanwhile, given its view from before. */
  storeFor(open: OpenSession): BeanStore;
  /** `open` is the taking request's own view of them, if it has one. */
  moveTo(key: string, open: OpenSession | undefined): Awaitable<void>;
  dispose(): Awaitable<void>;
}

/** Where session beans live: as instances in memory, or as state in a `SessionBeanStore`. */
export interface SessionBackend {
  open(key: string, context: Context): Awaitable<OpenSession>;
  /** For a session that is known to have no beans yet. */
  openEmpty(key: string, context: Context): OpenSession;
  /** With `forGood`, other processes refuse the key from now on. */
  take(key: string, forGood: boolean): Awaitable<TakenSession>;
}
