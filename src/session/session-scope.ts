import { andThen, type Awaitable, inTurn } from '../context/awaitable.js';
import type { BeanEntry } from '../context/bean-entry.js';
import type { BeanStore } from '../context/bean-store.js';
import type { Context } from '../context/context.js';
import { BeanNotReadyError, ScopeNotActiveError } from '../context/errors.js';
import { currentContext, type Frame } from '../context/frame.js';
import { logFailure } from '../context/log.js';
import type { BeanScope } from '../scopes/bean-scope.js';
import type { Bean } from '../scopes/bean.js';
import { INSTALL_SESSIONS } from '../scopes/context-proxies.js';
import { LoadedSession } from './loaded-session.js';
import { MemorySessions } from './memory-sessions.js';
import type { OpenSession } from './session-backend.js';
import { type RecordStore, SessionIdentity } from './session-identity.js';
import { SessionLocks } from './session-locks.js';
import type { SessionSettings } from './session-options.js';
import { type SessionParts, SessionVisit } from './session-visit.js';
import { StoredSessions } from './stored-sessions.js';

export const SESSION_SCOPE = Symbol.for('nestjs-spring-scopes/session-scope');

/** The operations of a GraphQL batch share their request's session. */
function requestContextOf(context: Context | undefined): Context | undefined {
  return context?.active ? (context.parent ?? context) : undefined;
}

/** One instance of each bean per session. */
export class SessionBeanScope implements BeanScope {
  readonly name = 'session';
  readonly shared = false;
  readonly inactiveAdvice: string;
  /** Set at boot. */
  beans: readonly Bean[] = [];
  readonly lockedRoutes = new Set<object>();
  readonly #parts: SessionParts;
  readonly #watched = new WeakSet<RecordStore>();

  constructor(readonly settings: SessionSettings) {
    const { store, key } = settings;
    this.#parts = {
      backend: store
        ? new StoredSessions(store, settings, () => this.beans)
        : new MemorySessions(settings),
      identity: new SessionIdentity(key),
      locks: new SessionLocks(settings),
    };
    this.inactiveAdvice = key
      ? 'session.key gave no non-empty string. Refuse such requests in a guard, or use ObjectProvider.getIfAvailable().'
      : `${INSTALL_SESSIONS} An application with tokens sets ScopeModule.forRoot({ session: { key } }).`;
  }

  isActive(frame: Frame | undefined): boolean {
    return this.#parts.identity.idOf(requestContextOf(frame?.context)?.request) !== undefined;
  }

  storeFor(frame: Frame | undefined, bean: Bean): BeanStore | undefined {
    const context = requestContextOf(frame?.context);
    const id = this.#parts.identity.idOf(context?.request);
    if (id === undefined) return undefined;
    const store = context!.slot<SessionVisit>(this)?.storeFor(id);
    if (store) return store;
    // Memory could do without this, but then an application would first fail on moving to Redis.
    throw new BeanNotReadyError(
      `${bean.name} is session-scoped, and was used before its session was loaded.\n` +
        "In a guard, middleware or job, await its ObjectProvider's resolve() first. If no injection " +
        `leads from the controller to it, put @Preload(${bean.name}) on the handler.`,
    );
  }

  prepare(current: Context, lock = false): Awaitable<void> {
    const context = requestContextOf(current);
    const id = this.#parts.identity.idOf(context?.request);
    if (!context || id === undefined) return undefined;
    this.watch(context);
    const opened = this.#visitOf(context).prepare(id, lock || this.#isLocked(context));
    return andThen(opened, (session) => session && this.#warmUp(session));
  }

  restore(bean: Bean, entry: BeanEntry, instance: object, injected: readonly unknown[]): boolean {
    if (LoadedSession.of(entry.store)?.restore(bean, entry, instance, injected)) return true;
    const { identity } = this.#parts;
    identity.mark(identity.recordOf(requestContextOf(currentContext())?.request));
    return false;
  }

  onReady(bean: Bean, entry: BeanEntry): void {
    LoadedSession.of(entry.store)?.onReady(bean);
  }

  onRemove(bean: Bean, store: BeanStore): Awaitable<void> {
    return LoadedSession.of(store)?.remove(bean);
  }

  async save(current: Context): Promise<void> {
    await requestContextOf(current)?.slot<SessionVisit>(this)?.save();
  }

  async clear(current: Context): Promise<void> {
    const context = requestContextOf(current)!;
    const id = this.#parts.identity.idOf(context.request);
    if (id === undefined) {
      throw new ScopeNotActiveError(
        `endSessionBeans() was called in a request with no session.\n${this.inactiveAdvice}`,
      );
    }
    await this.#visitOf(context).clear(id);
  }

  /** Logout, regeneration and an administrator's eviction all pass through the record store's `destroy`. */
  watch(context: Context): void {
    const records = this.#parts.identity.recordStoreOf(context.request);
    if (!records || this.#watched.has(records)) return;
    this.#watched.add(records);
    const destroy = records.destroy.bind(records);
    // The beans go first, so that no request finds the record gone and the beans still writable.
    records.destroy = (id, callback): unknown =>
      this.#end(id)
        .catch((error: unknown) =>
          logFailure("A destroyed session's beans could not be ended", error),
        )
        .then(() => destroy(id, callback))
        .catch((error: unknown) =>
          callback ? callback(error) : logFailure('A session could not be destroyed', error),
        );
  }

  async #end(id: string): Promise<void> {
    const { backend, identity } = this.#parts;
    const context = requestContextOf(currentContext());
    if (context?.unanswered && identity.recordIdOf(context.request) === id)
      return this.#visitOf(context).destroy(id);
    await (await backend.take(identity.keyOf(id), true)).dispose();
  }

  #visitOf(context: Context): SessionVisit {
    return (
      context.slot<SessionVisit>(this) ??
      context.setSlot(this, new SessionVisit(context, this.#parts))
    );
  }

  #isLocked({ route, exchange }: Context): boolean {
    if (this.lockedRoutes.size === 0) return false;
    return route ? this.lockedRoutes.has(route) : (exchange?.mayReach(this.lockedRoutes) ?? false);
  }

  /** Starts the eager beans of a new session, and restores those that could not be on first use. */
  #warmUp(session: OpenSession): Awaitable<void> {
    return inTurn(this.beans, (bean) => {
      const { eager } = bean.definition;
      if (!eager && !bean.factory.isAsync) return undefined;
      const exists = session.has(bean);
      const due = exists ? bean.factory.isAsync : exists === false && eager;
      return due && bean.resolveIn(session.store());
    });
  }
}
