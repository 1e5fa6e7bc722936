import { inspect, types } from 'node:util';
import { ignore, quietly } from '../../support/awaitable.js';
import { ScopeError } from '../../support/errors.js';
import { currentContext } from '../../context/frame.js';
import { processWide } from '../../support/process-wide.js';
import { disguiseAs, type Method, OPENS_SCOPE, REAL_INSTANCE } from '../../support/wrap-method.js';
import { isClass, methodIn } from './methods.js';
import type { Probes } from './probes.js';
import { promisingProxy } from './promised-self.js';

/** Where a proxy finds the object that it stands for. */
export interface ProxySource {
  isActive(): boolean;
  /** The current object, if there is one already. */
  peek(): object | undefined;
  /** `peek()`, but it builds the object if that is sure to be simple. The path of every read. */
  obtain(): object | undefined;
  /** The current object, or an error that describes `use`. */
  get(use: string, moreAdvice?: string): object;
}

export interface ProxyShape {
  readonly label: string;
  /** The class that the object is an instance of. */
  readonly type?: Function;
  /** The object is of exactly that class, and not of a subclass. */
  readonly exactType?: boolean;
  /** The object's own functions are methods too, as middleware makes them on a response. */
  readonly ownMethods?: boolean;
  /** The object is a function. */
  readonly callable?: boolean;
}

/** Listed to scanners at boot: `for…in` skips a symbol, while a spread trips over it and throws. */
const NOT_ACTIVE = Symbol('not active');

/** A proxy answers this key with itself, which shows through any Proxy around it. */
const ITSELF = Symbol.for('nestjs-spring-scopes/proxy');

/** What a tool reads from a function to tell what it is. */
const FUNCTION_KEYS: readonly PropertyKey[] = ['name', 'length', 'toString'];

const IN_A_CONSTRUCTOR =
  ' In a constructor, keep the proxy and read it in a method, or give that class @RequestScope() too,' +
  ' so that it is built for each request.';

const proxies = processWide('proxies', () => new WeakSet<object>());

const quoted = (key: PropertyKey): string => `"${String(key)}"`;

/** Makes an object that acts as the source's current one does. It holds nothing of any of them. */
export function createScopedProxy(source: ProxySource, probes: Probes, shape: ProxyShape): object {
  const { proxy } = new ScopedProxyHandler(source, probes, shape);
  proxies.add(proxy);
  return proxy;
}

/** Also true for another tool's Proxy around one of ours, as Nest's `instrument` option makes. */
export function isScopedProxy(value: unknown): boolean {
  if (!types.isProxy(value)) return false;
  return proxies.has(quietly(() => Reflect.get(value as object, ITSELF) as object)!);
}

class ScopedProxyHandler implements ProxyHandler<object> {
  readonly proxy: object;
  readonly #source: ProxySource;
  readonly #probes: Probes;
  readonly #shape: ProxyShape;
  readonly #prototype: object;
  /** One forwarder per function, so that a call through the proxy allocates nothing. */
  readonly #forwarders = new WeakMap<Function, unknown>();
  #recentMethod: unknown;
  #recentForwarder: unknown;
  readonly #stubs = new Map<PropertyKey, Method>();

  constructor(source: ProxySource, probes: Probes, shape: ProxyShape) {
    this.#source = source;
    this.#probes = probes;
    this.#shape = shape;
    this.#prototype = (shape.type?.prototype as object | undefined) ?? Object.prototype;
    // util.inspect looks at the target and bypasses the traps. A bound function can be constructed,
    // and has no `prototype` of its own that the traps would have to agree with.
    const target = shape.callable
      ? function (): void {}.bind(undefined)
      : (Object.create(this.#prototype) as object);
    Object.defineProperty(target, inspect.custom, {
      configurable: true,
      value: (): unknown => this.#peekQuietly() ?? `[${shape.label}]`,
    });
    // V8 looks the trap up on each read, and finds an own property sooner.
    Object.defineProperty(this, 'get', { value: Reflect.get(this, 'get') });
    this.proxy = new Proxy(target, this);
  }

  get(_target: object, key: PropertyKey): unknown {
    if (key === 'constructor') return (this.getPrototypeOf() as object | null)?.constructor;
    if (key === ITSELF) return this.proxy;
    // Fastify's reply is thenable, and Nest awaits whatever it injects.
    if (key === 'then' && this.#shape.ownMethods) return undefined;
    const instance = key === 'then' ? this.#peekQuietly() : this.#obtain();
    return instance ? this.#read(instance, key) : this.#readWithoutInstance(key);
  }

  apply(_target: object, self: unknown, args: unknown[]): unknown {
    return Reflect.apply(this.#current('it was called') as Method, self, args);
  }

  construct(_target: object, args: unknown[], newTarget: Function): object {
    const type = this.#current('it was constructed') as Function;
    return Reflect.construct(type, args, isScopedProxy(newTarget) ? type : newTarget) as object;
  }

  set(_target: object, key: PropertyKey, value: unknown, receiver: unknown): boolean {
    const instance = this.#current(`${quoted(key)} was set`);
    const direct = receiver === this.proxy || isScopedProxy(receiver);
    return Reflect.set(instance, key, value, direct ? instance : receiver);
  }

  has(_target: object, key: PropertyKey): boolean {
    const answerable = this.#probes.scanning || this.#probes.isProbe(key) || key in this.#prototype;
    if (answerable && this.#isIdle()) return key in this.#prototype;
    return key in this.#current(`${quoted(key)} was looked for`);
  }

  deleteProperty(_target: object, key: PropertyKey): boolean {
    return Reflect.deleteProperty(this.#current(`${quoted(key)} was deleted`), key);
  }

  defineProperty(_target: object, key: PropertyKey, descriptor: PropertyDescriptor): boolean {
    return Reflect.defineProperty(this.#current(`${quoted(key)} was defined`), key, descriptor);
  }

  ownKeys(): (string | symbol)[] {
    if (this.#probes.scanning && !this.#isActive()) return [NOT_ACTIVE];
    return Reflect.ownKeys(this.#current('its keys were listed'));
  }

  getOwnPropertyDescriptor(_target: object, key: PropertyKey): PropertyDescriptor | undefined {
    const probed = key !== NOT_ACTIVE && (this.#probes.scanning || this.#probes.isProbe(key));
    if (probed && !this.#isActive()) return undefined;
    const use = key === NOT_ACTIVE ? 'its properties were copied' : `${quoted(key)} was read`;
    const descriptor = Reflect.getOwnPropertyDescriptor(this.#current(use), key);
    // A proxy may report a property as fixed only if its own target has it so.
    return descriptor && { ...descriptor, configurable: true };
  }

  getPrototypeOf(): object | null {
    if (this.#shape.exactType) return this.#prototype;
    const instance = this.#peekQuietly();
    return instance ? Reflect.getPrototypeOf(instance) : this.#prototype;
  }

  setPrototypeOf(_target: object, prototype: object | null): boolean {
    return Reflect.setPrototypeOf(this.#current('its prototype was set'), prototype);
  }

  preventExtensions(): boolean {
    throw new ScopeError(
      `The proxy of the ${this.#shape.label} cannot be frozen or sealed.\n` +
        "Freeze the instance itself, in its constructor or from its ObjectProvider's getObject().",
    );
  }

  #read(instance: object, key: PropertyKey): unknown {
    if (key === REAL_INSTANCE) return instance;
    const value = (instance as Record<PropertyKey, unknown>)[key];
    if (value === instance) return this.#inPlaceOf(instance);
    if (typeof value !== 'function') return value;
    if (value === this.#recentMethod) return this.#recentForwarder;
    const forwarder = this.#forwarders.get(value);
    if (!forwarder) return this.#forwarderFor(instance, key, value as Method);
    // An object's own function may hold its request, so only a class's is remembered.
    if (!this.#shape.ownMethods) [this.#recentMethod, this.#recentForwarder] = [value, forwarder];
    return forwarder;
  }

  #readWithoutInstance(key: PropertyKey): unknown {
    if (this.#shape.callable && this.#probes.scanning && FUNCTION_KEYS.includes(key))
      return Reflect.get(ignore, key);
    const idle = this.#probes.neverBuilds(key) || this.#isIdle();
    const method = idle ? this.#declaredMethod(key) : undefined;
    if (method) return this.#stub(key, method);
    if (idle && key !== REAL_INSTANCE && this.#probes.isProbe(key)) return undefined;
    if (this.#probes.isEnhancerCheck(key, this.#prototype)) return undefined;
    const advice = `${this.#adviceAtBoot()} If a tool that scans providers reads it, add ${quoted(key)} to probeKeys.`;
    return this.#read(this.#source.get(`${quoted(key)} was read`, advice), key);
  }

  #adviceAtBoot(): string {
    return this.#probes.scanning ? IN_A_CONSTRUCTOR : '';
  }

  /**
   * A bean that gives out `this` gives its proxy, which a singleton may keep. Frameworks know their
   * request and response by identity, and JSON and Node know arrays and bytes by what no proxy has.
   */
  #inPlaceOf(instance: object): object {
    const real = this.#shape.ownMethods || Array.isArray(instance) || ArrayBuffer.isView(instance);
    return real ? instance : this.proxy;
  }

  /** What the caller of `method` gets for its `result`. */
  #resultFor(result: unknown, method: Method, instance: object): unknown {
    if (result === instance) return this.#inPlaceOf(instance);
    if (!(result instanceof Promise) || this.#inPlaceOf(instance) === instance) return result;
    return promisingProxy(result, method, instance, this.proxy);
  }

  #isIdle(): boolean {
    return this.#probes.scanning || !this.#isActive();
  }

  // Outside a context a custom scope may throw when asked, and the asker may be only a scanner.
  // A real use goes on to the source's get(), and meets the error there.

  #obtain(): object | undefined {
    try {
      return this.#source.obtain();
    } catch (error) {
      if (currentContext()) throw error;
      return undefined;
    }
  }

  #isActive(): boolean {
    if (currentContext()) return this.#source.isActive();
    return quietly(() => this.#source.isActive()) ?? false;
  }

  #current(use: string): object {
    return this.#source.peek() ?? this.#source.get(use, this.#adviceAtBoot());
  }

  /** For questions that must work anywhere, even where the scope cannot say whether it is active. */
  #peekQuietly(): object | undefined {
    return quietly(() => this.#source.peek());
  }

  #declaredMethod(key: PropertyKey): Method | undefined {
    if (this.#probes.isLifecycleHook(key)) return undefined;
    return methodIn(this.#prototype, key);
  }

  /** What a method reads as with no instance: it keeps its metadata, and finds one when called. */
  #stub(key: PropertyKey, method: Method): Method {
    let stub = this.#stubs.get(key);
    if (stub) return stub;
    const use = `${String(key)}() was called`;
    const opensScope =
      Reflect.hasMetadata(OPENS_SCOPE, method) ||
      Reflect.hasOwnMetadata(OPENS_SCOPE, this.#prototype, key as string | symbol);
    stub = opensScope
      ? (...args): unknown => method.apply(this.proxy, args)
      : (...args): unknown => {
          const instance = this.#current(use);
          const own = (instance as Record<PropertyKey, Method>)[key]!;
          return this.#resultFor(own.apply(instance, args), own, instance);
        };
    this.#stubs.set(key, disguiseAs(method, stub));
    return stub;
  }

  /** A method must run on the real instance, or `#private` members and built-ins would fail. */
  #forwarderFor(instance: object, key: PropertyKey, method: Method): unknown {
    // Nest must not run the hooks of an object that a factory made, as if it were a singleton.
    if (this.#probes.isLifecycleHook(key) && !currentContext()) return undefined;
    const holder = this.#shape.ownMethods
      ? instance
      : Object.hasOwn(instance, key)
        ? null
        : Reflect.getPrototypeOf(instance);
    // A function with members of its own, such as an Express app, is a value and not a method.
    if (
      methodIn(holder, key) !== method ||
      isClass(method) ||
      (this.#shape.ownMethods && Object.keys(method).length > 0)
    )
      return method;
    const { proxy } = this;
    const source = this.#source;
    const use = `${String(key)}() was called`;
    const resultFor = this.#resultFor.bind(this);
    const forwarder = disguiseAs(method, function (this: unknown, ...args: unknown[]): unknown {
      if (this !== proxy && this !== undefined && !isScopedProxy(this))
        return Reflect.apply(method, this, args);
      const self = source.peek() ?? source.get(use);
      const result: unknown = Reflect.apply(method, self, args);
      if (result !== self && !(result instanceof Promise)) return result;
      return resultFor(result, method, self);
    });
    if (!this.#probes.isLifecycleHook(key)) this.#forwarders.set(method, forwarder);
    return forwarder;
  }
}
