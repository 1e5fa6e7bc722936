import { andThen, attempt, type Awaitable, inTurn } from '../support/awaitable.js';
import { currentConstruction } from '../beans/construction.js';
import { type BeanEntry, type BeanFrame, currentBeanFrame } from '../beans/store/bean-entry.js';
import type { BeanStore } from '../beans/store/bean-store.js';
import type { Context } from '../context/context.js';
import { BeanNotReadyError, ScopeNotActiveError } from '../support/errors.js';
import { currentContext } from '../context/frame.js';
import { bindMembers } from '../support/bind-members.js';
import { logFailure } from '../support/log.js';
import type { BeanScope } from '../beans/bean-scope.js';
import type { Bean } from '../beans/bean.js';
import { INSTALL_SESSIONS } from '../scopes/context-proxies.js';
import { UnrestorableStateError } from './stored/bean-state.js';
import { EndedKeys } from './ended-keys.js';
import { LoadedSession } from './stored/loaded-session.js';
import { MemorySessions } from './memory-sessions.js';
import { RecordWatcher } from './record-watcher.js';
import type { OpenSession } from './session-backend.js';
import { SessionIdentity } from './session-identity.js';
import { SessionLocks } from './session-locks.js';
import type { SessionSettings } from './session-options.js';
import { type SessionParts, RequestSessions } from './request-sessions.js';
import { StoredSessions } from './stored/stored-sessions.js';

export const SESSION_SCOPE = Symbol.for('nestjs-spring-scopes/session-scope');

/** The operations of a GraphQL batch share their request's session. */
function requestContextOf(context: Context | undefined): Context | undefined {
  return context?.active ? (context.parent ?? context) : undefined;
}

/**
 * The store of a bean that is being restored only to be disposed. Such a bean must see the other
 * beans of its own session, though it may be another user's request that ends the session. A bean
 * of that request which it causes to be built must not.
 */
function disposalStore(): BeanStore | undefined {
  const store = currentConstruction()?.store;
  return store && LoadedSession.of(store)?.forDisposal ? store : undefined;
}

/** The session scope: finds the current request's session, and through it the instances of its beans. */
export class SessionBeanScope implements BeanScope {
  readonly name = 'session';
  readonly shared = false;
  readonly inactiveAdvice: string;
  /** Set at boot. */
  beans: readonly Bean[] = [];
  readonly lockedRoutes = new Set<object>();
  readonly #parts: SessionParts;
  readonly #records: RecordWatcher;

  constructor(readonly settings: SessionSettings) {
    bindMembers(this);
    const { store, key } = settings;
    const identity = new SessionIdentity(key);
    const ended = new EndedKeys(settings);
    this.#records = new RecordWatcher(identity, ended, (id) => this.#end(id));
    this.#parts = {
      backend: store
        ? new StoredSessions(store, settings, () => this.beans)
        : new MemorySessions(settings, ended),
      identity,
      locks: new SessionLocks(settings),
    };
    this.inactiveAdvice = key
      ? 'session.key gave no non-empty string; it cannot be async. Refuse such requests in a guard, or use ObjectProvider.getIfAvailable().'
      : `${INSTALL_SESSIONS} An application with tokens sets ScopeModule.forRoot({ session: { key } }).`;
  }

  get identity(): SessionIdentity {
    return this.#parts.identity;
  }

  isActive(frame: BeanFrame | undefined): boolean {
    if (disposalStore()) return true;
    return this.identity.idOf(requestContextOf(frame?.context)?.request) !== undefined;
  }

  storeFor(frame: BeanFrame | undefined, bean: Bean): BeanStore | undefined {
    const disposing = disposalStore();
    if (disposing) return disposing;
    const context = requestContextOf(frame?.context);
    const id = this.identity.idOf(context?.request);
    if (id === undefined) return undefined;
    const store = context!.slot<RequestSessions>(this)?.storeFor(id);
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
    const id = this.identity.idOf(context?.request);
    const frame = currentBeanFrame();
    if (!context || id === undefined || disposalStore()) return undefined;
    this.watch(context);
    const opened = this.#sessionsOf(context).prepare(id, lock || this.#isLocked(context));
    // The bean that is being built may be one of those to build ahead, and must not wait for itself.
    const building = frame?.building?.state === 'building';
    return andThen(opened, (session) =>
      building ? undefined : this.#buildAhead(session, context),
    );
  }

  restore(bean: Bean, entry: BeanEntry, instance: object, injected: readonly unknown[]): boolean {
    const { identity } = this;
    const loaded = LoadedSession.of(entry.store);
    if (!loaded?.forDisposal)
      identity.mark(identity.recordOf(requestContextOf(currentContext())?.request));
    return loaded?.restore(bean, entry, instance, injected) ?? false;
  }

  onReady(bean: Bean, entry: BeanEntry): void {
    LoadedSession.of(entry.store)?.onReady(bean);
  }

  onRemove(bean: Bean, store: BeanStore): Awaitable<void> {
    return LoadedSession.of(store)?.remove(bean);
  }

  async save(current: Context): Promise<void> {
    await requestContextOf(current)?.slot<RequestSessions>(this)?.save();
  }

  async clear(current: Context): Promise<void> {
    const context = requestContextOf(current)!;
    const id = this.identity.idOf(context.request);
    if (id === undefined) {
      throw new ScopeNotActiveError(
        `endSessionBeans() was called in a request with no session.\n${this.inactiveAdvice}`,
      );
    }
    await this.#sessionsOf(context).clear(id);
  }

  /** Has a failed save reach the sender of a message as its transport's own kind of error. */
  translateErrors(context: Context, translate: (error: unknown) => Promise<never>): void {
    this.#sessionsOf(context).translateError = translate;
  }

  /** Starts to listen for logouts on the session library's store, which only a request leads to. */
  watch(context: Context): void {
    this.#records.watch(context.request);
  }

  /** Ends the beans of a destroyed session. If it is this request's own, a new session may yet keep them. */
  async #end(id: string): Promise<void> {
    const { backend, identity } = this.#parts;
    const context = requestContextOf(currentContext());
    if (context?.unanswered && identity.recordIdOf(context.request) === id)
      return this.#sessionsOf(context).destroy(id);
    await (await backend.take(identity.keyOf(id), true)).dispose();
  }

  #sessionsOf(context: Context): RequestSessions {
    return (
      context.slot<RequestSessions>(this) ??
      context.setSlot(this, new RequestSessions(context, this.#parts))
    );
  }

  #isLocked({ route, exchange }: Context): boolean {
    if (this.lockedRoutes.size === 0) return false;
    return route ? this.lockedRoutes.has(route) : (exchange?.mayReach(this.lockedRoutes) ?? false);
  }

  /** Builds the eager beans that a session lacks, and restores its async ones, since a use cannot wait. */
  #buildAhead(session: OpenSession, context: Context): Awaitable<void> {
    return inTurn(this.beans, (bean) => {
      const { eager } = bean.definition;
      if (!eager && !bean.factory.isAsync) return undefined;
      const exists = session.has(bean);
      const due = exists ? bean.factory.isAsync : exists === false && eager;
      if (!due) return undefined;
      return attempt<unknown>(
        () => bean.resolveIn(session.store()),
        (error) => {
          // The routes that could discard the state, such as the logout, must still be reachable.
          if (!(error instanceof UnrestorableStateError)) throw error;
          logFailure(`${bean.name} could not be restored`, error, context.id);
        },
      );
    });
  }
}
