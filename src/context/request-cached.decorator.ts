import { types } from 'node:util';
import { isObject, isPromise } from '../support/awaitable.js';
import { warnAtBoot } from '../support/decorator-checks.js';
import { logIfRejected } from '../support/log.js';
import type { Context } from './context.js';
import { currentContext } from './frame.js';
import { checkOptions, isFunction } from '../support/option-checks.js';
import { userOnRequest } from './parts/user-state.js';
import { realInstanceOf, wrappingDecorator } from '../support/wrap-method.js';

/** A tree with one level for each part of the key, so that parts compare as `Map` keys do. */
class CacheNode {
  result: { value: unknown } | undefined;
  #children: Map<unknown, CacheNode> | undefined;

  child(part: unknown): CacheNode {
    let child = this.#children?.get(part);
    if (!child) (this.#children ??= new Map()).set(part, (child = new CacheNode()));
    return child;
  }
}

interface Cache {
  readonly user: unknown;
  readonly requestUser: unknown;
  readonly root: CacheNode;
}

function cacheOf(context: Context): CacheNode {
  const { user } = context;
  const requestUser = userOnRequest(context.request);
  const cache = context.slot<Cache>(CacheNode);
  if (cache && cache.user === user && cache.requestUser === requestUser) return cache.root;
  return context.setSlot(CacheNode, { user, requestUser, root: new CacheNode() }).root;
}

const IDENTITY = Symbol('identity');

/** One value for an instance and for any Proxy around it, since a tracer calls methods on both. */
function identityOf(instance: unknown): unknown {
  if (!isObject(instance)) return instance;
  const marked =
    Object.hasOwn(instance, IDENTITY) ||
    Reflect.defineProperty(instance, IDENTITY, { value: Symbol() });
  return marked ? instance[IDENTITY] : instance;
}

/**
 * Runs the method once per context, instance and arguments. Primitives compare by value and objects
 * by identity; `key` maps the arguments to one value to compare instead. Concurrent callers share
 * the call, a failure is not kept, and outside a context the method is simply called.
 */
export function RequestCached<Args extends unknown[]>(
  options: {
    /** Gives what calls are compared by, in place of their arguments. It must be synchronous. */
    key?: (...args: Args) => unknown;
  } = {},
): MethodDecorator {
  checkOptions('@RequestCached()', options, { key: isFunction });
  const { key } = options;
  return wrappingDecorator('@RequestCached()', (method, name, target) => {
    if (types.isAsyncFunction(key)) {
      warnAtBoot(
        target,
        `The @RequestCached() of ${name} has an async key, so no two calls would share a result. ` +
          'Make the key synchronous.',
      );
    }
    const keyFailed = `The @RequestCached() key of ${name} failed`;
    return function (...args) {
      const context = currentContext();
      if (!context?.active) return method.apply(this, args);
      const parts = key ? [key(...(args as Args))] : args;
      if (key) logIfRejected(keyFailed, parts[0]);
      const start = cacheOf(context)
        .child(method)
        .child(identityOf(realInstanceOf(this)));
      const node = parts.reduce<CacheNode>((parent, part) => parent.child(part), start);
      if (node.result) return node.result.value;
      const value = method.apply(this, args);
      node.result = { value };
      if (isPromise(value)) value.catch(() => (node.result = undefined));
      return value;
    };
  });
}
