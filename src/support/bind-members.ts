/**
 * Makes the methods and accessors of `instance` run on it, whatever they are called through. Nest's
 * `instrument` option may put a Proxy around any provider, and `#private` members fail on a Proxy.
 */
export function bindMembers<T extends object>(instance: T): T {
  let holder = Reflect.getPrototypeOf(instance);
  for (; holder && Reflect.getPrototypeOf(holder); holder = Reflect.getPrototypeOf(holder)) {
    for (const key of Reflect.ownKeys(holder)) {
      if (key === 'constructor' || Object.hasOwn(instance, key)) continue;
      const member: Record<string, unknown> = { ...Reflect.getOwnPropertyDescriptor(holder, key) };
      for (const [part, value] of Object.entries(member)) {
        if (typeof value === 'function') member[part] = value.bind(instance);
      }
      Reflect.defineProperty(instance, key, member);
    }
  }
  return instance;
}
