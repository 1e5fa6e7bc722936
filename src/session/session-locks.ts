import { ServiceUnavailableException } from '@nestjs/common';
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignore } from '../support/awaitable.js';
import type { Context } from '../context/context.js';
import { Timer } from '../support/timer.js';
import { requireScopeModule } from '../beans/requires-module.js';
import type { SessionBeanStore } from './session-bean-store.js';
import { lockTimeoutError, viaStore } from './session-errors.js';
import type { SessionSettings } from './session-options.js';

export const SESSION_LOCK = Symbol.for('nestjs-spring-scopes/session-lock');

const LOCKED_MEMBERS = Symbol.for('nestjs-spring-scopes/session-locked-members');

/** A member of a class that has `@SessionLock()`. */
interface LockedMember {
  readonly key: string | symbol;
  /** False for a property, an accessor and a static method. */
  readonly isMethod: boolean;
}

/** Queues one session's requests to this handler or controller, across processes too. */
export function SessionLock(): MethodDecorator & ClassDecorator {
  return (target: object, key?: string | symbol, descriptor?: PropertyDescriptor): void => {
    const type = typeof target === 'function' ? target : target.constructor;
    const method: unknown = descriptor?.value;
    if (key === undefined) Reflect.defineMetadata(SESSION_LOCK, true, type);
    else {
      if (method) Reflect.defineMetadata(SESSION_LOCK, true, method);
      // Noted on the class too, since a later decorator may replace the method and drop its metadata.
      const member = { key, isMethod: method !== undefined && target !== type };
      Reflect.defineMetadata(LOCKED_MEMBERS, [...ownLockedMembers(type), member], type);
    }
    if (key === undefined || descriptor) requireScopeModule(type, '@SessionLock()');
  };
}

function ownLockedMembers(type: Function): LockedMember[] {
  return (Reflect.getOwnMetadata(LOCKED_MEMBERS, type) as LockedMember[] | undefined) ?? [];
}

/** Those of a class, and those that it inherits and does not override. */
export function lockedMembersOf(type: unknown): LockedMember[] {
  if (typeof type !== 'function' || !Reflect.hasMetadata(LOCKED_MEMBERS, type)) return [];
  const inherited = lockedMembersOf(Object.getPrototypeOf(type)).filter(
    ({ key }) => !Object.hasOwn(type.prototype as object, key),
  );
  return [...ownLockedMembers(type), ...inherited];
}

type Release = () => unknown;

interface Waiter {
  proceed(): void;
  refuse(error: unknown): void;
}

/** Requests queue within the process, so that only the first of them asks the store. */
export class SessionLocks {
  /** For each locked key, those who wait for it, in order. */
  readonly #queues = new Map<string, Set<Waiter>>();

  constructor(private readonly settings: SessionSettings) {}

  /** Holds the lock until the context has answered and its handler has settled. */
  async acquire(key: string, context: Context): Promise<void> {
    const { store, lockTimeout } = this.settings;
    const deadline = performance.now() + lockTimeout;
    await this.#takeTurn(key);
    let unlock: Release = ignore;
    try {
      if (store) unlock = await this.#lockInStore(store, key, deadline);
    } catch (error) {
      // Each would otherwise sit out the store's timeout, one after another.
      if (error instanceof ServiceUnavailableException)
        for (const waiter of this.#queues.get(key)!) waiter.refuse(error);
      this.#passTurn(key);
      throw error;
    }
    const { lifetime } = context;
    lifetime.afterForeground(() => {
      lifetime.holdForBackground();
      void Promise.resolve(unlock()).then(() => {
        this.#passTurn(key);
        lifetime.releaseFromBackground();
      });
    });
  }

  async #takeTurn(key: string): Promise<void> {
    const queue = this.#queues.get(key);
    if (!queue) return void this.#queues.set(key, new Set());
    await new Promise<void>((resolve, reject) => {
      const leave = (): void => {
        timer.stop();
        queue.delete(waiter);
      };
      const waiter: Waiter = {
        proceed(): void {
          leave();
          resolve();
        },
        refuse(error): void {
          leave();
          reject(error);
        },
      };
      const timer = new Timer(() => waiter.refuse(lockTimeoutError())).start(
        this.settings.lockTimeout,
      );
      queue.add(waiter);
    });
  }

  #passTurn(key: string): void {
    const [next] = this.#queues.get(key)!;
    if (next) next.proceed();
    else this.#queues.delete(key);
  }

  async #lockInStore(store: SessionBeanStore, key: string, deadline: number): Promise<Release> {
    const { lockTtl } = this.settings;
    const holder = randomUUID();
    const unlock = (): Promise<void> => store.unlock(key, holder).catch(ignore);
    const tryLock = (): Promise<boolean> =>
      store.lock(key, holder, lockTtl).catch((error: unknown) => {
        // A command that timed out may yet arrive, and take the lock for nobody.
        void unlock();
        throw error;
      });
    while (!(await viaStore(tryLock))) {
      if (performance.now() >= deadline) throw lockTimeoutError();
      await sleep(5 + Math.random() * 20);
    }
    // A lock that cannot be renewed or released runs out, and the version check guards the state.
    const renewal: Timer = new Timer(() => {
      renewal.start(lockTtl / 3);
      store.lock(key, holder, lockTtl).catch(ignore);
    }).start(lockTtl / 3);
    return () => {
      renewal.stop();
      return unlock();
    };
  }
}
