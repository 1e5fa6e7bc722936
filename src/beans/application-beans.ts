import type { InjectionToken } from '@nestjs/common';
import { currentContext } from '../context/frame.js';
import { bindMembers } from '../support/bind-members.js';
import { processWide } from '../support/process-wide.js';
import type { BeanRegistry } from './bean-registry.js';
import { instanceOf } from './container.js';
import type { ObjectProvider } from './object-provider.js';

const byApplication = processWide(
  'application-beans',
  () => new WeakMap<object, ApplicationBeans>(),
);

/** For a library that is handed a token: reaches that provider, in whichever module. Inject it by this class. */
export abstract class ApplicationBeans {
  /** Those of the application that the current context belongs to. */
  static current(): ApplicationBeans | undefined {
    const app = currentContext()?.app;
    return app && byApplication.get(app);
  }

  /** Gives the real instances behind `token`, be it a scoped bean or a singleton. */
  abstract providerOf<T>(token: InjectionToken): ObjectProvider<T>;
  /**
   * Shows `listener` a singleton now, or each instance of a scoped bean that is built from now on,
   * before its `onScopeInit`. Call it in `onModuleInit`. If `listener` throws, the construction fails.
   */
  abstract onEachInstance<T extends object>(
    token: InjectionToken,
    listener: (instance: T) => void,
  ): void;
}

const USER = 'A module that was given its token';

export class RegisteredBeans extends ApplicationBeans {
  readonly #registry: BeanRegistry;

  constructor(registry: BeanRegistry) {
    super();
    bindMembers(this);
    this.#registry = registry;
    byApplication.set(registry.app, this);
  }

  providerOf<T>(token: InjectionToken): ObjectProvider<T> {
    this.#registry.container.require(token, USER);
    const target = { token, optional: false };
    return this.#registry.objectProviderIn(undefined, target, USER) as ObjectProvider<T>;
  }

  onEachInstance<T extends object>(token: InjectionToken, listener: (instance: T) => void): void {
    const node = this.#registry.container.require(token, USER);
    const bean = this.#registry.beanOf(node);
    if (bean) bean.factory.adapters.push(listener as (instance: object) => void);
    else listener(instanceOf(node, USER));
  }
}
