import { randomUUID } from 'node:crypto';
import { inspect } from 'node:util';
import type { Application } from './application.js';
import { type AttributeKey, attributeName } from './attribute-key.js';
import { andThen, type Awaitable, inTurn } from '../support/awaitable.js';
import { BeanStore } from '../beans/store/bean-store.js';
import { type CachedBody, NO_BODY } from '../body/cached-body.js';
import { Completion } from './parts/completion.js';
import type { ContextSeed, Exchange, Transport } from './context-seed.js';
import { KEEP_IT_OPEN, ScopeEndedError, ScopeError } from '../support/errors.js';
import { type Frame, runInFrame } from './frame.js';
import { Leases } from '../beans/store/leases.js';
import { Lifetime } from './parts/lifetime.js';
import { logger, quote } from '../support/log.js';
import {
  type Outcome,
  RequestContext,
  type RequestLike,
  type ResponseLike,
} from './request-context.js';
import { Timer } from '../support/timer.js';
import { userOnRequest, UserState } from './parts/user-state.js';

const CLOSING_STEPS: ((context: Context) => unknown)[] = [
  (context) => context.completion?.runAfter(),
  (context) => context.lifetime.backgroundSettled(),
  (context) => context.beans?.disposeEntries(),
];

/** The implementation of `RequestContext`. Most members are made on first use. */
export class Context extends RequestContext implements Frame {
  readonly context: Context = this;
  readonly shared = undefined;
  readonly building = undefined;
  readonly lifetime: Lifetime = new Lifetime(this);
  app: Application | undefined;
  transport: Transport;
  active = true;
  failed = false;
  /** The HTTP route that the request has reached. */
  route: object | undefined;
  /** For a context opened by hand, the one that was current then. Nothing is inherited from it. */
  openedIn: Context | undefined;
  /** The HTTP context around one operation of a GraphQL batch. */
  parent: Context | undefined;
  /** Its neighbours among the application's open contexts. */
  older: Context | undefined;
  newer: Context | undefined;
  beans: BeanStore | undefined;
  completion: Completion | undefined;

  #id: string | undefined;
  #request: unknown;
  #response: unknown;
  #body: CachedBody;
  #exchange: Exchange | undefined;
  #error: unknown;
  #aborted = false;
  #answer: 'pending' | 'completing' | 'given' = 'pending';
  #finalStatus: number | undefined;
  #released = false;
  #abort: AbortController | undefined;
  #grace: Timer | undefined;
  #user: UserState | undefined;
  #attributes: Map<string, unknown> | undefined;
  #slots: Map<unknown, unknown> | undefined;
  #leases: Leases | undefined;
  #endListeners: (() => void)[] | undefined;
  #gone = false;

  constructor(seed: ContextSeed) {
    super();
    this.transport = seed.transport;
    this.#id = seed.id;
    this.#request = seed.request;
    this.#response = seed.response;
    this.#body = seed.body ?? NO_BODY;
    this.#exchange = seed.exchange;
  }

  get id(): string {
    return (this.#id ??= randomUUID());
  }

  /** The request, the user and the attributes have not been let go of. */
  get readable(): boolean {
    return !this.#released;
  }

  get request(): RequestLike {
    this.#assertKept('context.request was read');
    return this.#request as RequestLike;
  }

  get response(): ResponseLike {
    this.#assertKept('context.response was read');
    return this.#response as ResponseLike;
  }

  get exchange(): Exchange | undefined {
    return this.#exchange;
  }

  get body(): CachedBody {
    return this.#body;
  }

  get signal(): AbortSignal {
    this.#abort ??= new AbortController();
    if (this.#aborted) this.#abort.abort();
    return this.#abort.signal;
  }

  get outcome(): Outcome {
    if (this.completion?.verdict) return { ...this.completion.verdict, aborted: this.#aborted };
    const status = this.#exchange?.status ?? this.#finalStatus;
    const cutShort = this.#aborted && this.#answer === 'pending' && !this.#exchange?.answered;
    const succeeded = !this.failed && !cutShort && (status ?? 0) < 400;
    return { succeeded, error: this.#error, status, aborted: this.#aborted };
  }

  get user(): unknown {
    this.#assertKept('context.user was read');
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
    this.#assertKept('context.getAttribute() was called');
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

  /** A context that is logged shows no more than this. Its other members lead to other requests. */
  toJSON(): object {
    return { id: this.id, active: this.active };
  }

  [inspect.custom](): object {
    return this.toJSON();
  }

  /** Takes over the user and the attributes of the request that this context is a part of. */
  inherit(parent: Context): void {
    this.parent = parent;
    if (parent.#user?.known) this.setUser(parent.#user.user);
    this.#attributes = new Map(parent.#attributes);
  }

  /** Whether the answer is still to come, so that a `beforeCompletion` callback would run. */
  get unanswered(): boolean {
    if (this.#answer === 'completing') return true;
    return this.#answer !== 'given' && !this.lifetime.over && !this.#exchange?.started;
  }

  beforeCompletion(callback: (outcome: Outcome) => unknown): void {
    this.assertActive('context.beforeCompletion() was called');
    if (!this.unanswered) {
      throw new ScopeError(
        'context.beforeCompletion() was called after the answer was sent, too late for it to run. ' +
          'Give this work a context of its own with runInRequestScope(), or use onComplete().',
      );
    }
    this.#addBefore(callback, false);
  }

  /** `beforeCompletion` for work that an error response vouches for too, so its failure replaces one. */
  beforeAnyAnswer(callback: () => unknown): void {
    this.#addBefore(callback, true);
  }

  #addBefore(callback: (outcome: Outcome) => unknown, decisive: boolean): void {
    (this.completion ??= new Completion(this)).addBefore(callback, decisive);
    this.#exchange?.holdBack();
  }

  onComplete(callback: (outcome: Outcome) => unknown): void {
    this.assertActive('context.onComplete() was called');
    (this.completion ??= new Completion(this)).addAfter(callback);
  }

  /** Runs the `beforeCompletion` callbacks, once. Throws if one of them spoils a success. */
  runBeforeCompletion(): Awaitable<void> {
    if (this.#answer !== 'pending' || this.lifetime.over) return undefined;
    const { completion } = this;
    this.#answer = completion ? 'completing' : 'given';
    if (!completion) return undefined;
    this.lifetime.hold();
    return runInFrame(this, async () => {
      try {
        await completion.runBefore();
      } finally {
        this.#answer = 'given';
        this.lifetime.handOver();
      }
    });
  }

  /** State that a feature keeps for this context, out of reach of user code. */
  slot<T>(key: unknown): T | undefined {
    return this.#slots?.get(key) as T | undefined;
  }

  setSlot<T>(key: unknown, value: T): T {
    if (this.active) (this.#slots ??= new Map()).set(key, value);
    return value;
  }

  /** The shared beans that this context is using. */
  get leases(): Leases | undefined {
    return this.active ? (this.#leases ??= new Leases()) : undefined;
  }

  /** The store of request-scoped beans. */
  ownStore(): BeanStore | undefined {
    return this.beans ?? (this.active ? (this.beans = BeanStore.ownedBy(this)) : undefined);
  }

  /** Only a stream keeps it open, and its end would have nothing to run or dispose. */
  get onlyStreams(): boolean {
    const owesWork =
      this.completion ||
      this.beans?.needsDisposal ||
      this.#leases ||
      this.lifetime.backgroundRunning;
    return this.#exchange?.streaming === true && !owesWork;
  }

  fail(error: unknown): void {
    if (this.failed || !this.active) return;
    this.failed = true;
    this.#error = error;
  }

  /** The client has left. Whatever still runs for it gets `abortGrace` to settle. */
  abort(): void {
    if (this.#aborted || this.lifetime.over) return;
    this.#aborted = true;
    const grace = this.app?.settings.abortGrace ?? Infinity;
    this.#grace = new Timer(() => {
      if (!this.lifetime.foregroundRunning) return;
      logger.warn(
        `Request ${quote(this.id)} was still running ${grace} ms after its client left, so its ` +
          'scope ends under it. Stop on context.signal, or raise abortGrace.',
      );
      this.fail(new ScopeEndedError(`The request outlived its client by more than ${grace} ms.`));
      this.lifetime.abandonForeground();
    }).start(grace);
    runInFrame(this, () => this.#abort?.abort());
  }

  /** Resolves when the context has ended and all that it held is disposed. */
  ended(): Promise<void> {
    return new Promise((resolve) => {
      if (this.#gone) resolve();
      else (this.#endListeners ??= []).push(resolve);
    });
  }

  /** Called by the lifetime when nothing holds the context open any more. */
  finish(): void {
    this.#grace?.stop();
    if (!this.completion && !this.beans?.needsDisposal) return this.#end();
    const closed = runInFrame(this, () => inTurn(CLOSING_STEPS, (step) => step(this)));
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

  #assertKept(use: string): void {
    if (this.#released) throw this.endedError(use);
  }

  /** Timers and sockets may keep this object for long, so it lets go of all that it held. */
  #end(): void {
    const leases = this.#leases;
    this.active = false;
    this.#finalStatus = this.#exchange?.status;
    if (this.#exchange?.answered) this.#answer = 'given';
    this.#body = NO_BODY;
    this.#exchange = this.#slots = this.#leases = this.completion = undefined;
    this.parent = this.openedIn = undefined;
    if (this.app?.settings.lateAccess !== 'allow') {
      this.#released = true;
      this.#request = this.#response = this.#user = this.#attributes = this.beans = undefined;
    }
    if (leases) void andThen(leases.release(), () => this.#leave());
    else this.#leave();
  }

  #leave(): void {
    this.#gone = true;
    this.app?.forget(this);
    if (this.#endListeners) for (const resolve of this.#endListeners.splice(0)) resolve();
  }
}
