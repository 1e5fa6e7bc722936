import { randomUUID } from 'node:crypto';
import { inspect } from 'node:util';
import { andThen, type Awaitable, inTurn } from '../support/awaitable.js';
import { KEEP_IT_OPEN, ScopeEndedError, ScopeError } from '../support/errors.js';
import { quote } from '../support/log.js';
import { type CachedBody, NO_BODY } from '../body/cached-body.js';
import type { Application } from './application.js';
import { type AttributeKey, attributeName } from './attribute-key.js';
import type { ContextSeed, Exchange, Transport } from './context-seed.js';
import { currentContext, type Frame, runInFrame } from './frame.js';
import { Abort } from './parts/abort.js';
import { Completion } from './parts/completion.js';
import type { ContextBeans } from './parts/context-beans.js';
import type { GraphQLValue } from './parts/graphql-value.js';
import { Lifetime, type Living } from './parts/lifetime.js';
import { userOnRequest, UserState } from './parts/user-state.js';
import {
  type Outcome,
  RequestContext,
  type RequestLike,
  type ResponseLike,
} from './request-context.js';

/**
 * The implementation of `RequestContext`. Each of its jobs is done by a part, and all parts but the
 * lifetime are made on first use. A feature keeps its own state in a `slot`, not in a field here.
 */
export class Context extends RequestContext implements Frame, Living {
  readonly context: Context = this;
  readonly lifetime: Lifetime = new Lifetime(this);
  app: Application | undefined;
  transport: Transport;
  /** The HTTP route that the request has reached. */
  route: object | undefined;
  beans: ContextBeans | undefined;
  graphql: GraphQLValue | undefined;

  #id: string | undefined;
  #request: unknown;
  #response: unknown;
  #body: CachedBody;
  #exchange: Exchange | undefined;
  #finalStatus: number | undefined;
  #completion: Completion | undefined;
  #abort: Abort | undefined;
  #user: UserState | undefined;
  #attributes: Map<string, unknown> | undefined;
  #slots: Map<unknown, unknown> | undefined;

  constructor(seed: ContextSeed) {
    super();
    this.transport = seed.transport;
    this.#id = seed.id;
    this.#request = seed.request;
    this.#response = seed.response;
    this.#body = seed.body ?? NO_BODY;
    this.#exchange = seed.exchange;
    if (seed.app) this.join(seed.app);
  }

  get id(): string {
    return (this.#id ??= randomUUID());
  }

  get active(): boolean {
    return this.lifetime.active;
  }

  /** The request, the user and the attributes may be read. */
  get readable(): boolean {
    return this.active || this.app?.settings.lateAccess === 'allow';
  }

  get request(): RequestLike {
    this.#assertReadable('context.request was read');
    return this.#request as RequestLike;
  }

  get response(): ResponseLike {
    this.#assertReadable('context.response was read');
    return this.#response as ResponseLike;
  }

  get exchange(): Exchange | undefined {
    return this.#exchange;
  }

  get body(): CachedBody {
    return this.#body;
  }

  get signal(): AbortSignal {
    return (this.#abort ??= new Abort(this)).signal;
  }

  get failed(): boolean {
    return this.#completion?.failed === true;
  }

  get outcome(): Outcome {
    const aborted = this.#abort?.happened === true;
    const { verdict, error, answer = 'pending' } = this.#completion ?? {};
    if (verdict) return { ...verdict, aborted };
    const status = this.#exchange?.status ?? this.#finalStatus;
    const cutShort = aborted && answer === 'pending' && !this.#exchange?.answered;
    return { succeeded: !this.failed && !cutShort && (status ?? 0) < 400, error, status, aborted };
  }

  get user(): unknown {
    this.#assertReadable('context.user was read');
    if (this.#user?.known) return this.#user.user;
    return this.app?.userResolver ? undefined : userOnRequest(this.#request);
  }

  async resolveUser<TUser = unknown>(): Promise<TUser | undefined> {
    return (await this.findUser()) as TUser | undefined;
  }

  /** `resolveUser`, without a promise where none is needed. */
  findUser(): Awaitable<unknown> {
    const resolver = this.app?.userResolver;
    if (!resolver || !this.active) return this.user;
    return (this.#user ??= new UserState()).resolve(resolver, this);
  }

  setUser(user: unknown): void {
    this.assertActive('context.setUser() was called');
    (this.#user ??= new UserState()).set(user);
  }

  getAttribute<T = unknown>(key: string | AttributeKey<T>): T | undefined {
    this.#assertReadable('context.getAttribute() was called');
    return this.#attributes?.get(attributeName(key)) as T | undefined;
  }

  setAttribute<T>(key: string | AttributeKey<T>, value: T): void {
    this.assertActive('context.setAttribute() was called');
    (this.#attributes ??= new Map()).set(attributeName(key), value);
  }

  removeAttribute(key: string | AttributeKey<unknown>): void {
    this.assertActive('context.removeAttribute() was called');
    this.#attributes?.delete(attributeName(key));
  }

  /** State that a feature keeps for this context, out of reach of user code. It goes at the end. */
  slot<T>(key: unknown): T | undefined {
    return this.#slots?.get(key) as T | undefined;
  }

  setSlot<T>(key: unknown, value: T): T {
    if (this.active) (this.#slots ??= new Map()).set(key, value);
    return value;
  }

  /** A context that is logged shows no more than this. Its other members lead to other requests. */
  toJSON(): object {
    return { id: this.id, active: this.active };
  }

  [inspect.custom](): object {
    return this.toJSON();
  }

  /** Takes on the settings of `app`, whose shutdown will wait for this context. */
  join(app: Application): void {
    this.app = app;
    app.open.add(this.lifetime);
  }

  /** Makes this a part of `parent`, as one operation is of a GraphQL batch, with its user and attributes. */
  inherit(parent: Context): void {
    this.setSlot('parent', parent);
    if (parent.#user?.known) this.setUser(parent.#user.user);
    this.copyAttributesOf(parent);
  }

  copyAttributesOf(other: Context): void {
    this.#attributes = new Map(other.#attributes);
  }

  get parent(): Context | undefined {
    return this.slot('parent');
  }

  /** For a context opened by hand, the one that was current then. */
  get openedIn(): Context | undefined {
    return this.slot('openedIn');
  }

  /** Whether the answer is still to come, so that a `beforeCompletion` callback would run. */
  get unanswered(): boolean {
    const answer = this.#completion?.answer ?? 'pending';
    if (answer !== 'pending') return answer === 'completing' && this.active;
    return !this.lifetime.over && !this.#exchange?.started;
  }

  beforeCompletion(callback: (outcome: Outcome) => unknown): void {
    this.assertActive('context.beforeCompletion() was called');
    if (!this.unanswered) {
      throw new ScopeError(
        'context.beforeCompletion() was called after the answer was sent, too late for it to run. ' +
          'Give this work a context of its own with runInRequestScope(), or use onComplete().',
      );
    }
    this.#needCompletion().addBefore(callback, false);
    this.#exchange?.holdBack();
  }

  /** `beforeCompletion` for work that even an error response depends on, so its failure replaces one. */
  beforeAnyAnswer(callback: () => unknown): void {
    this.#needCompletion().addBefore(callback, true);
    this.#exchange?.holdBack();
  }

  onComplete(callback: (outcome: Outcome) => unknown): void {
    this.assertActive('context.onComplete() was called');
    this.#needCompletion().addAfter(callback);
  }

  /** Runs the `beforeCompletion` callbacks, once. Rejects if one of them spoils a success. */
  runBeforeCompletion(): Awaitable<void> {
    const completion = this.#needCompletion();
    if (completion.answer !== 'pending' || this.lifetime.over) return undefined;
    if (!completion.hasCallbacks) return void (completion.answer = 'given');
    this.lifetime.hold();
    return runInFrame({ context: this, completing: true }, () =>
      completion.runBefore().finally(() => this.lifetime.handOver()),
    );
  }

  fail(error: unknown): void {
    if (this.active) this.#needCompletion().fail(error);
  }

  /** The client has left. Whatever still runs for it gets `abortGrace` to settle. */
  abort(): void {
    if (this.#abort?.happened || this.lifetime.over) return;
    const abort = (this.#abort ??= new Abort(this));
    runInFrame(this, () => abort.start(this.app?.settings.abortGrace ?? Infinity));
  }

  /** Resolves when the context has ended and all that it held is disposed. */
  ended(): Promise<void> {
    return this.lifetime.gone();
  }

  /**
   * A request that itself closes the application cannot be waited for. Nor is there a reason to wait
   * for a stream with nothing to do at its end, which a shutdown hook may be about to bring.
   */
  get delaysShutdown(): boolean {
    if (currentContext() === this) return false;
    if (!this.#exchange?.streaming || this.#hasClosingWork) return true;
    return this.beans?.usesShared === true || this.lifetime.backgroundRunning;
  }

  close(): void {
    this.#abort?.stopWaiting();
    if (!this.#hasClosingWork) return this.#end();
    const steps = [
      (): unknown => this.#needCompletion().runAfter(),
      (): unknown => this.lifetime.backgroundSettled(),
      (): unknown => this.beans?.disposeEntries(),
    ];
    const closed = runInFrame(this, () => inTurn(steps, (step) => step()));
    void andThen(closed, () => this.#end());
  }

  assertActive(use: string): void {
    if (!this.active) throw this.endedError(use);
  }

  endedError(use: string): ScopeEndedError {
    return new ScopeEndedError(
      `${use} after request ${quote(this.id)} had ended.\n${KEEP_IT_OPEN}`,
    );
  }

  get #hasClosingWork(): boolean {
    return this.#completion?.hasCallbacks === true || this.beans?.needsDisposal === true;
  }

  #needCompletion(): Completion {
    return (this.#completion ??= new Completion(this));
  }

  #assertReadable(use: string): void {
    if (!this.readable) throw this.endedError(use);
  }

  /** Timers and sockets may keep this object for long, so it lets go of all that it held. */
  #end(): void {
    const { beans } = this;
    this.lifetime.markEnded();
    this.#finalStatus = this.#exchange?.status;
    if (this.#abort && this.#exchange?.answered) this.#needCompletion().answer = 'given';
    this.#completion?.dropCallbacks();
    this.#body = NO_BODY;
    this.#exchange = this.#slots = undefined;
    if (!this.readable) {
      this.#request = this.#response = this.#user = this.#attributes = undefined;
      this.beans = this.graphql = undefined;
    }
    if (beans?.usesShared) void andThen(beans.releaseShared(), () => this.#leave());
    else this.#leave();
  }

  #leave(): void {
    this.app?.open.delete(this.lifetime);
    this.lifetime.markGone();
  }
}
