import { isScopedProxy } from '../../beans/proxy/scoped-proxy.js';
import { isObject } from '../../support/awaitable.js';
import { processWide } from '../../support/process-wide.js';
import { copyMetadata, type Method } from '../../support/wrap-method.js';

const wrappers = processWide('enhancer-wrappers', () => new WeakSet<object>());

/**
 * Wraps a method of one pipe, interceptor or filter, once, and tells whether that could be done.
 * `wrap` holds no state, so applications may share the instance.
 */
export function wrapEnhancer(
  instance: unknown,
  name: string,
  wrap: (method: Method) => Method,
): boolean {
  // A scoped bean's instances are wrapped as they are built.
  if (!isObject(instance) || isScopedProxy(instance)) return true;
  // The descriptor, since a monitoring tool's proxy answers a read with a wrapper of its own.
  const own = Reflect.getOwnPropertyDescriptor(instance, name);
  // An inherited method is looked up on each call, so that a spy that is set later is called too.
  const current = (): Method =>
    (own?.value as Method | undefined) ??
    (own?.get?.call(instance) as Method | undefined) ??
    (Reflect.get(Reflect.getPrototypeOf(instance) ?? {}, name, instance) as Method);
  const method = current() ?? instance[name];
  if (typeof method !== 'function' || wrappers.has(method)) return true;

  const wrapped = wrap(function (...args) {
    const self = this === undefined || isScopedProxy(this) ? instance : this;
    return (current() ?? method).apply(self, args);
  });
  // A proxy, so that the method's own properties, such as a spy's count, stay live.
  const value = new Proxy(method, { apply: (_, self, args) => Reflect.apply(wrapped, self, args) });
  copyMetadata(method, value);
  wrappers.add(value);
  return Reflect.defineProperty(instance, name, { value, configurable: true, writable: true });
}
