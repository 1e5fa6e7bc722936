import type { Method } from '../../support/wrap-method.js';

/** What GraphQL gives the resolvers of one operation as their context. */
export class GraphQLValue {
  #merged: object | undefined;

  /** `ownsRequest` is false where operations share one, as those of a batch or a socket do. */
  constructor(
    readonly value: object,
    private readonly ownsRequest = false,
  ) {}

  /** The same object each time, so that it can be the key of a cache. */
  mergedWith(request: object): object {
    return (this.#merged ??= merge(request, this.value, this.ownsRequest));
  }
}

/**
 * The request of a GraphQL operation, with the keys that it lacks taken from GraphQL's context value.
 * Nest's `CONTEXT` and `REQUEST` are one token, so one object has to serve the users of both.
 */
function merge(request: object, graphql: object, ownsRequest: boolean): object {
  if (request === graphql) return request;
  // The keys that this operation has set for itself, which stay its own if the request gets them too.
  const written = new Set<PropertyKey>();
  const isOnRequest = (key: PropertyKey): boolean => key in request && !written.has(key);
  return new Proxy(request, {
    get(_target, key): unknown {
      if (isOnRequest(key)) return Reflect.get(request, key);
      const value: unknown = Reflect.get(graphql, key);
      const isMethod = typeof value === 'function' && !Object.hasOwn(graphql, key);
      return isMethod ? (value as Method).bind(graphql) : value;
    },
    has: (_target, key) => key in request || key in graphql,
    set(_target, key, value): boolean {
      if (isOnRequest(key)) return Reflect.set(request, key, value);
      // A new key may be meant for `@Context()` or for `@Req()`.
      if (ownsRequest && !(key in graphql)) Reflect.set(request, key, value);
      else written.add(key);
      return Reflect.set(graphql, key, value);
    },
    deleteProperty: (_target, key) =>
      Reflect.deleteProperty(written.delete(key) ? graphql : request, key),
  });
}
