import type { InjectionToken, Type } from '@nestjs/common';
import { INQUIRER } from '@nestjs/core';
import { andThen, type Awaitable, inTurn } from '../support/awaitable.js';
import type { BeanEntry, Consumer } from './store/bean-entry.js';
import type { BeanStore } from './store/bean-store.js';
import type { BootWarnings } from '../support/boot-warnings.js';
import { ScopeError } from '../support/errors.js';
import { type ModuleNode, moduleRefOf, type ProviderNode } from '../internals/nest/container.js';
import {
  type BeanDefinition,
  definitionOf,
  dependenciesOf,
  type Dependency,
} from './bean-definition.js';
import { type Container, instanceOf } from './container.js';
import { type ProvidedTarget, providedTargetOf } from './object-provider.js';
import type { InjectedRequest } from './request/injected-request.js';
import { nameOf, SCOPE_KEY } from './tokens.js';

/** A scoped bean, as one that injects it sees it. */
export interface InjectedBean {
  readonly name: string;
  readonly node: ProviderNode;
  readonly definition: BeanDefinition;
  readonly dependencies: BeanDependencies;
  readonly factory: { readonly isAsync: boolean };
  readonly isPrototype: boolean;
  readonly proxy: object;
  isActive(): boolean;
  resolve(): Awaitable<object>;
  createPrototype(
    store: BeanStore,
    canWait: boolean,
    owner: BeanEntry,
    consumer: Consumer,
  ): Awaitable<object>;
}

/** Where dependencies are looked up. An application's registry is that. */
export interface DependencySource {
  readonly container: Container;
  readonly warnings: BootWarnings;
  readonly request: InjectedRequest;
  beanOf(node: ProviderNode): InjectedBean | undefined;
  objectProviderIn(
    module: ModuleNode,
    target: ProvidedTarget,
    consumer: string,
    inquirer: unknown,
  ): unknown;
}

/** One dependency, and the provider that it leads to. */
interface Link extends Dependency {
  node?: ProviderNode;
  bean?: InjectedBean;
  /** Set once there is one value for all instances. */
  fixed?: { value: unknown };
}

/** What one bean injects. Most of it comes from Nest once, at boot; the rest is found per instance. */
export class BeanDependencies {
  readonly #links: Link[];
  readonly #argumentCount: number;
  #fixedValues: unknown[] | undefined;
  #awaited: InjectedBean[] | undefined;
  /** Where the real request goes among the values, if that is all that differs between instances. */
  #template: { values: readonly unknown[]; index: number } | undefined;
  hasPrototypes = false;

  constructor(
    private readonly bean: InjectedBean,
    private readonly registry: DependencySource,
  ) {
    this.#links = dependenciesOf(bean.definition);
    this.#argumentCount = this.#links.filter(({ property }) => property === undefined).length;
  }

  /** Finds each dependency's provider. Apart from the constructor, since beans may form cycles. */
  link(): void {
    const { registry } = this;
    const { host } = this.bean.node;
    for (const link of this.#links) {
      const target = providedTargetOf(link.token);
      if (target)
        link.fixed = {
          value: registry.objectProviderIn(host, target, this.bean.name, this.#inquirer()),
        };
      if (target || isPerInstance(link)) continue;
      link.node = registry.container.findVisible(host, link.token);
      link.bean = link.node && registry.beanOf(link.node);
      // Nest reports what is missing from its own list, and lets a test's mocker fill it in.
      if (!link.node && link.deferred) this.#refuseIfRequired(link);
      this.hasPrototypes ||= link.bean?.isPrototype === true;
      if (link.node?.isTransient && !link.bean) this.#warnOfTransient(link.node);
    }
  }

  /** Takes what Nest resolved, in the order of the provider's `inject`. */
  supply(values: readonly unknown[]): void {
    const supplied = this.#links.filter(({ deferred }) => !deferred);
    for (const [index, link] of supplied.entries()) {
      if (!link.bean?.isPrototype) link.fixed ??= { value: values[index] };
    }
  }

  /** Checks and fetches, once all providers exist, what Nest was not asked for. */
  async complete(): Promise<void> {
    for (const link of this.#links) {
      if (link.fixed || isPerInstance(link)) continue;
      if (!link.node) this.#refuseIfRequired(link);
      else if (link.node.isTransient && !link.bean) {
        link.fixed = {
          value: await moduleRefOf(link.node.host).resolve(link.node.token as InjectionToken),
        };
      }
    }
  }

  /** A direct dependency that Nest would build for each request, which a proxy cannot hide. */
  findNativeRequestScoped(): ProviderNode | undefined {
    return this.#links.find(
      ({ node }) => node && !definitionOf(node) && !node.isDependencyTreeStatic(),
    )?.node;
  }

  /** The async beans among the scoped dependencies, and among theirs. */
  toAwait(): InjectedBean[] {
    this.#awaited ??= [...this.#scopedClosure(new Set([this.bean]))].slice(1);
    return this.#awaited.filter((bean) => bean.factory.isAsync && !bean.isPrototype);
  }

  valuesFor(entry: BeanEntry, canWait: boolean): Awaitable<readonly unknown[]> {
    if (this.#fixedValues) return this.#fixedValues;
    if (!this.#template) return this.#collect(entry, canWait);
    const { values, index } = this.#template;
    return values.with(index, this.#valueOf(this.#links[index]!, entry));
  }

  #collect(entry: BeanEntry, canWait: boolean): Awaitable<readonly unknown[]> {
    const values: unknown[] = [];
    const collect = (link: Link): unknown => {
      if (!link.bean?.isPrototype) return void values.push(this.#valueOf(link, entry));
      return andThen(
        link.bean.createPrototype(entry.store, canWait, entry, this.#asConsumer(entry)),
        (made) => void values.push(made),
      );
    };
    return andThen(inTurn(this.#links, collect), () => {
      this.#keep(values);
      return values;
    });
  }

  /** Spares later instances the look-ups. What is kept must hold nothing of this one's request. */
  #keep(values: unknown[]): void {
    const [varying, ...more] = this.#links.filter(({ fixed, isRequest }) => !fixed || isRequest);
    if (!varying) this.#fixedValues = values;
    else if (varying.isRequest && more.length === 0) {
      const index = this.#links.indexOf(varying);
      this.#template = { values: values.with(index, undefined), index };
    }
  }

  #asConsumer(entry: BeanEntry): Consumer {
    return { inquirer: this.#inquirer(), perRequest: this.#isPerRequest(entry) };
  }

  #inquirer(): unknown {
    const prototype = this.bean.definition.useClass?.prototype as object | undefined;
    return prototype && Object.create(prototype);
  }

  #isPerRequest(entry: BeanEntry): boolean {
    return entry.consumer?.perRequest ?? this.bean.definition.scope === 'request';
  }

  construct(type: Type<object>, values: readonly unknown[]): object {
    const count = this.#argumentCount;
    if (count === values.length) return new type(...values);
    const instance = new type(...values.slice(0, count));
    for (let index = count; index < values.length; index++) {
      const value = values[index];
      if (value !== undefined && value !== null)
        Reflect.set(instance, this.#links[index]!.property!, value);
    }
    return instance;
  }

  #valueOf(link: Link, entry: BeanEntry): unknown {
    const request =
      link.isRequest && this.#isPerRequest(entry) && this.registry.request.in(entry.store.owner);
    if (request) return request;
    if (link.fixed) return link.fixed.value;
    if (link.token === INQUIRER) return entry.consumer?.inquirer;
    if (link.token === SCOPE_KEY) return entry.store.key;
    if (link.bean) return link.bean.proxy;
    return link.node ? instanceOf(link.node, this.bean.name) : this.#refuseIfRequired(link);
  }

  #scopedClosure(found: Set<InjectedBean>): Set<InjectedBean> {
    for (const { bean, deferred } of this.#links) {
      // Awaiting a forwardRef could turn a harmless cycle of references into one of constructions.
      if (!bean || found.has(bean) || (deferred && !bean.isPrototype)) continue;
      bean.dependencies.#scopedClosure(found.add(bean));
    }
    return found;
  }

  #refuseIfRequired(link: Link): undefined {
    if (link.optional) return undefined;
    const { name, node } = this.bean;
    if (link.token === Object) {
      const place =
        link.property === undefined
          ? `Parameter ${this.#links.indexOf(link)}`
          : `The property "${String(link.property)}"`;
      throw new ScopeError(
        `${place} of ${name} has a type that is gone at run time, such as an interface.\n` +
          'Say what to inject, with @InjectRequest() for the request or else @Inject(token).',
      );
    }
    throw new ScopeError(
      link.token === undefined
        ? `A dependency of ${name} is undefined, most likely through a circular import.\n` +
            'Inject it with @Inject(forwardRef(() => Dependency)).'
        : `${name} needs ${nameOf(link.token)}, which ${node.host.name} cannot see.\n` +
            'Provide it there, or import a module that exports it.',
    );
  }

  #warnOfTransient(node: ProviderNode): void {
    const { name } = this.bean;
    const dependency = nameOf(node.token);
    this.registry.warnings.add(
      node.token === INQUIRER
        ? `${name} injects INQUIRER, but serves all of its consumers through one proxy. ` +
            'For an instance that knows its consumer, give it @PrototypeScope() instead.'
        : `${name} injects ${dependency}, which has Scope.TRANSIENT, so all instances of ` +
            `${name} share one ${dependency}. For one each, give it @PrototypeScope() instead.`,
    );
  }
}

/** It has no provider: its value comes from the instance's own scope or consumer. */
function isPerInstance({ token, deferred }: Link): boolean {
  return token === SCOPE_KEY || (token === INQUIRER && deferred);
}
