import { andThen, type Awaitable, ignore, inTurn } from '../support/awaitable.js';
import type { BeanStore } from '../beans/store/bean-store.js';
import type { Context } from '../context/context.js';
import { logFailure } from '../support/log.js';
import type { OpenSession, SessionBackend, TakenSession } from './session-backend.js';
import type { SessionIdentity } from './session-identity.js';
import type { SessionLocks } from './session-locks.js';

/** What all requests of one application share. */
export interface SessionParts {
  readonly backend: SessionBackend;
  readonly identity: SessionIdentity;
  readonly locks: SessionLocks;
}

/**
 * Stands in for beans that the store failed to hand over. A logout goes ahead without them, but a
 * login that was to keep them fails.
 */
function unreachableBeans(error: unknown): TakenSession {
  const refuse = (): never => {
    throw error;
  };
  return { hasBeans: false, storeFor: refuse, moveTo: refuse, dispose: ignore };
}

/** The sessions that one request has opened. That is usually one, but a login changes the id midway. */
export class RequestSessions {
  /** Set for a message, whose transport would call our 409 or 503 an internal error. */
  translateError: ((error: unknown) => Promise<never>) | undefined;
  /** By session id. */
  readonly #open = new Map<string, OpenSession>();
  /** So that two parts of a request that ask at once share one read. */
  readonly #opening = new Map<string, Awaitable<OpenSession>>();
  readonly #locks = new Map<string, Promise<void>>();
  /** The session that this request destroyed, until it is known whether a new one keeps its beans. */
  #destroyed: { id: string; taken: TakenSession } | undefined;
  /** Settles when the destroys so far have. Their callers need not have waited for them. */
  #destroying: Promise<unknown> | undefined;
  #responseWaits = false;
  #beanUsed = false;

  constructor(
    private readonly context: Context,
    private readonly parts: SessionParts,
  ) {}

  /** Takes the session's lock if asked to, and opens the session. */
  prepare(id: string, lock: boolean): Awaitable<OpenSession> {
    const { backend, identity } = this.parts;
    return andThen(this.#destroyed?.id === id ? undefined : this.#moveOrDisposeDestroyed(), () =>
      andThen(lock ? this.#lock(id) : undefined, () => {
        const known = this.#open.get(id) ?? this.#opening.get(id);
        if (known) return known;
        const opening = andThen(backend.open(identity.keyOf(id), this.context), (session) =>
          this.#add(id, session),
        );
        this.#opening.set(id, opening);
        return opening;
      }),
    );
  }

  /** The instances of a session's beans. Undefined if the session has not been opened. */
  storeFor(id: string): BeanStore | undefined {
    this.#beanUsed = true;
    const open = this.#open.get(id);
    if (open || !this.#destroyed) return open?.store();
    // The id is new because this request has regenerated its session.
    const { backend, identity } = this.parts;
    if (!identity.isMarked(this.context.request))
      return this.#add(id, backend.openEmpty(identity.keyOf(id), this.context)).store();
    const before = this.#open.get(this.#destroyed.id);
    return before && this.#destroyed.taken.storeFor(before);
  }

  /** The request is destroying its own session, perhaps to regenerate it. */
  destroy(id: string): Promise<void> {
    const destroyed = this.#destroy(id);
    this.#destroying = Promise.allSettled([this.#destroying, destroyed]);
    return destroyed;
  }

  async #destroy(id: string): Promise<void> {
    const { backend, identity } = this.parts;
    const record = identity.recordOf(this.context.request);
    this.#makeResponseWait();
    await this.#moveOrDisposeDestroyed();
    let taken: TakenSession;
    try {
      taken = await backend.take(identity.keyOf(id), true);
    } catch (error) {
      this.#destroyed = { id, taken: unreachableBeans(error) };
      throw error;
    }
    // A parallel request may have saved the record without `hasScopedBeans`.
    if (taken.hasBeans) identity.mark(record);
    this.#destroyed = { id, taken };
  }

  /** Ends the beans and leaves the session itself alone. */
  async clear(id: string): Promise<void> {
    const { backend, identity } = this.parts;
    const key = identity.keyOf(id);
    await this.#moveOrDisposeDestroyed();
    await (await backend.take(key, false)).dispose();
    this.#open.get(id)?.abandon();
    this.#add(id, backend.openEmpty(key, this.context));
  }

  save(): Awaitable<void> {
    return andThen(this.#finishDestroying(), () =>
      inTurn([...this.#open.values()], (session) => session.save()),
    );
  }

  #finishDestroying(): Awaitable<void> {
    return andThen(this.#destroying, () => this.#moveOrDisposeDestroyed());
  }

  #add(id: string, session: OpenSession): OpenSession {
    this.#open.set(id, session);
    session.whenResponseMustWait(() => this.#makeResponseWait());
    return session;
  }

  #lock(id: string): Promise<void> {
    let lock = this.#locks.get(id);
    if (lock) return lock;
    lock = this.parts.locks.acquire(this.parts.identity.keyOf(id), this.context).then(() => {
      // What was read before the lock may be out of date. If it is in use, the version check decides.
      if (this.#beanUsed) return;
      this.#open.delete(id);
      this.#opening.delete(id);
    });
    this.#locks.set(id, lock);
    return lock;
  }

  /** Has the response wait until changes are saved, and a destroyed session is dealt with. */
  #makeResponseWait(): void {
    const { context } = this;
    if (this.#responseWaits || !context.unanswered) return;
    this.#responseWaits = true;
    context.beforeAnyAnswer(async () => {
      try {
        await Promise.resolve(this.save()).catch(this.translateError);
      } finally {
        await this.#dropRecordIfEnded();
      }
    });
    // For a client that left before any answer.
    context.onComplete(() => this.#finishDestroying());
  }

  /** Moves a destroyed session's beans to the new session if that kept the old one's data, or else disposes them. */
  #moveOrDisposeDestroyed(): Awaitable<void> {
    if (!this.#destroyed) return undefined;
    const { id, taken } = this.#destroyed;
    const { identity } = this.parts;
    const { request } = this.context;
    const open = this.#open.get(id);
    const newId = identity.idOf(request);
    this.#destroyed = undefined;
    this.#open.delete(id);
    if (
      newId === undefined ||
      newId === id ||
      this.#open.has(newId) ||
      !identity.isMarked(request)
    ) {
      open?.abandon();
      return taken.dispose();
    }
    if (open) this.#open.set(newId, open);
    return taken.moveTo(identity.keyOf(newId), open);
  }

  /**
   * Keeps this request from renewing the cookie or the record of a session that has ended. After a
   * logout in another process the record may have been saved again already, so it is deleted again.
   */
  async #dropRecordIfEnded(): Promise<void> {
    const { identity } = this.parts;
    const { request, id: requestId } = this.context;
    const records = identity.recordStoreOf(request);
    const id = records && identity.idOf(request);
    if (!id || !this.#open.get(id)?.ended) return;
    identity.detach(request);
    const error = await new Promise((resolve) => records.destroy(id, resolve));
    if (error) logFailure('An ended session could not be destroyed again', error, requestId);
  }
}
