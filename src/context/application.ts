import type { InjectionToken } from '@nestjs/common';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { ScopeEndedError } from '../support/errors.js';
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

/** All that an application knows of the beans that outlive contexts. */
export interface BeansAtShutdown {
  /** Disposes those that no context is using. Each of the rest goes when its last user ends. */
  close(): Promise<void>;
  readonly needsDisposal: boolean;
}

const running = processWide('applications', () => new Set<WeakRef<Application>>());

/** One Nest application as its contexts see it: the settings, and the shutdown that waits for them. */
export class Application {
  readonly open = new OpenContexts();
  /** What shutdown awaits between the open work and the shared beans. */
  readonly beforeDisposal: (() => unknown)[] = [];
  beans: BeansAtShutdown | undefined;
  readonly #registration = new WeakRef(this);
  #userResolver: CurrentUserResolver | undefined;
  #serves = false;

  constructor(
    readonly settings: ContextSettings,
    readonly host: Host,
  ) {
    running.add(this.#registration);
  }

  /** The applications in this process that have not shut down. */
  static running(): Application[] {
    for (const registration of running) if (!registration.deref()) running.delete(registration);
    return [...running].map((registration) => registration.deref()!);
  }

  /** It listens, or has had a request or a message. That stays true after the server has closed. */
  get serves(): boolean {
    if (this.#serves) return true;
    const server = this.host.httpAdapter()?.getHttpServer() as { listening?: boolean } | undefined;
    return (this.#serves = server?.listening === true);
  }

  markServing(): void {
    this.#serves = true;
  }

  get userResolver(): CurrentUserResolver | undefined {
    const token = this.settings.currentUser;
    if (token === undefined) return undefined;
    return (this.#userResolver ??= this.host.lookUp(token, 'The currentUser option'));
  }

  /** Waits for open work, then disposes every bean. */
  async shutDown(): Promise<void> {
    const { shutdownTimeout } = this.settings;
    // The server accepts requests until after this hook, so waiting for none to be open could
    // last for ever. Two rounds cover the work that was open and the work that it overlapped.
    const drained = this.#ended().then(() => this.#ended());
    if (!(await settlesWithin(shutdownTimeout, drained))) {
      const late = this.open.delayingShutdown();
      logger.warn(
        `${late.length} request(s) were still open ${shutdownTimeout} ms into the shutdown, so ` +
          'their scopes end under them. End streams before closing, or raise shutdownTimeout.',
      );
      for (const lifetime of late) {
        lifetime.owner.fail(new ScopeEndedError('The application shut down under this request.'));
        lifetime.abandonAll();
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
    await this.beans?.close();
    // An instance that a latecomer holds is disposed when that request ends.
    if (this.beans?.needsDisposal) await this.#ended();
  }

  #ended(): Promise<unknown> {
    return Promise.all(this.open.delayingShutdown().map((lifetime) => lifetime.gone()));
  }
}
