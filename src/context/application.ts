import type { InjectionToken } from '@nestjs/common';
import type { AbstractHttpAdapter } from '@nestjs/core';
import type { BeanEntry } from '../beans/store/bean-entry.js';
import type { Context } from './context.js';
import { disposalOrder } from '../beans/store/disposal-order.js';
import { inTurn } from '../support/awaitable.js';
import { ScopeEndedError } from '../support/errors.js';
import { currentContext } from './frame.js';
import { logger } from '../support/log.js';
import { OpenContexts } from './parts/open-contexts.js';
import type { PreloadToken } from './preloads.js';
import { processWide } from '../support/process-wide.js';
import type { CurrentUserResolver } from './request-context.js';
import { settlesWithin } from '../support/timer.js';

export interface ContextSettings {
  readonly generateId: ((request: unknown) => string) | undefined;
  readonly currentUser: InjectionToken | undefined;
  readonly lateAccess: 'throw' | 'allow';
  readonly abortGrace: number;
  readonly initTimeout: number;
  readonly shutdownTimeout: number;
}

/** What contexts need from the Nest application around them. */
export interface Host {
  /** Finds a singleton or a scoped bean's proxy, in any module. */
  lookUp<T>(token: InjectionToken, neededBy: string): T;
  /** Makes a bean of any module ready in the current context. */
  preload(token: PreloadToken, user: string): unknown;
  httpAdapter(): AbstractHttpAdapter | undefined;
}

const running = processWide('applications', () => new Set<WeakRef<Application>>());

/** One Nest application's open contexts and shared beans, and their end at shutdown. */
export class Application {
  /** Shared beans are being disposed, so new ones last only as long as their users. */
  closed = false;
  /** Instances that outlive a context and must be disposed by shutdown, oldest first. */
  readonly sharedEntries = new Set<BeanEntry>();
  /** Those that are still being built. Each settles once its instance is dealt with. */
  readonly sharedConstructions = new Set<Promise<unknown>>();
  /** What shutdown awaits between the open work and the shared beans. */
  readonly beforeDisposal: (() => unknown)[] = [];
  readonly #open = new OpenContexts();
  readonly #registration = new WeakRef(this);
  #userResolver: CurrentUserResolver | undefined;

  constructor(
    readonly settings: ContextSettings,
    readonly host: Host,
  ) {
    running.add(this.#registration);
  }

  /**
   * The application for work that no entry point ties to one. With several in the process there
   * is none, and the context joins the application of the first bean that it uses.
   */
  static implied(): Application | undefined {
    const enclosing = currentContext()?.app;
    if (enclosing) return enclosing;
    for (const registration of running) if (!registration.deref()) running.delete(registration);
    return running.size === 1 ? [...running][0]?.deref() : undefined;
  }

  static get anyRunning(): boolean {
    return running.size > 0;
  }

  get userResolver(): CurrentUserResolver | undefined {
    const token = this.settings.currentUser;
    if (token === undefined) return undefined;
    return (this.#userResolver ??= this.host.lookUp(token, 'The currentUser option'));
  }

  adopt(context: Context): void {
    context.app = this;
    this.#open.add(context);
  }

  forget(context: Context): void {
    this.#open.delete(context);
  }

  /** Waits for open work, then disposes every bean. */
  async shutDown(): Promise<void> {
    const { shutdownTimeout } = this.settings;
    // The server accepts requests until after this hook, so waiting for none to be open could
    // last for ever. Two rounds cover the work that was open and the work that it overlapped.
    const drained = this.#ended().then(() => this.#ended());
    if (!(await settlesWithin(shutdownTimeout, drained))) {
      const late = this.#others();
      logger.warn(
        `${late.length} request(s) were still open ${shutdownTimeout} ms into the shutdown, so ` +
          'their scopes end under them. End streams before closing, or raise shutdownTimeout.',
      );
      for (const context of late) {
        context.fail(new ScopeEndedError('The application shut down under this request.'));
        context.lifetime.abandonAll();
      }
      await settlesWithin(shutdownTimeout, this.#ended());
    }
    if (!(await settlesWithin(shutdownTimeout, this.#disposeShared()))) {
      logger.warn(`Disposers were still running after ${shutdownTimeout} ms. Shutdown goes on.`);
    }
    running.delete(this.#registration);
  }

  async #disposeShared(): Promise<void> {
    for (const step of this.beforeDisposal) await step();
    this.closed = true;
    await inTurn(disposalOrder([...this.sharedEntries]), (entry) => entry.store.evict(entry));
    await Promise.all(this.sharedConstructions);
    // An instance that a latecomer holds is disposed when that request ends.
    if (this.sharedEntries.size > 0) await this.#ended();
  }

  /**
   * A request that itself closes the application cannot be waited for. Nor is there a reason to wait
   * for a bare stream, which the application may be about to end in a shutdown hook.
   */
  #others(): Context[] {
    const own = currentContext();
    return [...this.#open].filter((context) => context !== own && !context.onlyStreams);
  }

  #ended(): Promise<unknown> {
    return Promise.all(this.#others().map((context) => context.ended()));
  }
}
