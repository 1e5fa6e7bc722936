import type { Method } from '../../support/wrap-method.js';

/** What GraphQL gives the resolvers of one operation as their context. */
export class GraphQLValue {
  #merged: object | undefined;

  constructor(readonly value: object) {}

  /** The same object each time, so that it can be the key of a cache. */
  mergedWith(request: object): object {
    return (this.#merged ??= merge(request, this.value));
  }
}

/**
 * The request of a GraphQL operation, with the keys that it lacks taken from GraphQL's context value.
 * Nest's `CONTEXT` and `REQUEST` are one token, so one object has to serve the users of both.
 */
function merge(request: object, graphql: object): object {
  if (request === graphql) return request;
  return new Proxy(request, {
    get(_target, key): unknown {
      if (key in request) return Reflect.get(request, key);
      const value: unknown = Reflect.get(graphql, key);
      const isMethod = typeof value === 'function' && !Object.hasOwn(graphql, key);
      return isMethod ? (value as Method).bind(graphql) : value;
    },
    has: (_target, key) => key in request || key in graphql,
    set(_target, key, value): boolean {
      if (key in request) return Reflect.set(request, key, value);
      if (key in graphql) return Reflect.set(graphql, key, value);
      // A new key may be meant for `@Context()` or for `@Req()`.
      Reflect.set(graphql, key, value);
      return Reflect.set(request, key, value);
    },
  });
}
