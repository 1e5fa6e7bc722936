import { bindMembers } from '../support/bind-members.js';
import { ScopeError } from '../support/errors.js';
import type { Bean } from './bean.js';
import { ObjectProvider } from './object-provider.js';
import type { Consumer } from './store/bean-entry.js';

export class BeanProvider extends ObjectProvider<unknown> {
  readonly #bean: Bean;
  readonly #consumer: Consumer;

  constructor(bean: Bean, inquirer: unknown) {
    super();
    this.#bean = bean;
    this.#consumer = { inquirer, perRequest: false };
    bindMembers(this);
  }

  getObject(): object {
    return this.#bean.get('getObject() was called', undefined, this.#consumer);
  }

  getIfAvailable(): object | undefined {
    return this.#bean.isActive() ? this.getObject() : undefined;
  }

  async resolve(): Promise<object> {
    return this.#bean.resolve(this.#consumer);
  }

  async remove(): Promise<void> {
    await this.#bean.remove();
  }
}

/** Provides an ordinary singleton, a test's override, or with no `find` a bean that is missing. */
export class SingletonProvider extends ObjectProvider<unknown> {
  constructor(
    private readonly name: string,
    private readonly find: (() => unknown) | undefined,
  ) {
    super();
  }

  getObject(): unknown {
    if (this.find) return this.find();
    throw new ScopeError(
      `${this.name} is optional and has no provider here. Use getIfAvailable().`,
    );
  }

  getIfAvailable(): unknown {
    return this.find?.();
  }

  async resolve(): Promise<unknown> {
    return this.getObject();
  }

  /** There is nothing to evict. It does not throw, so that a test may override a bean with a value. */
  async remove(): Promise<void> {}
}
