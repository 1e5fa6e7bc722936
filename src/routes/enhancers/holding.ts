import { isObject, isPromise } from '../../support/awaitable.js';
import { currentContext } from '../../context/frame.js';
import type { Method } from '../../support/wrap-method.js';
import { adaptFutureInstances, type ProviderNode } from '../../internals/nest/container.js';

/** Keeps the current context open until `result` settles, and for whatever Nest runs next. */
export function holdUntilSettled(result: unknown): void {
  if (!isPromise(result)) return;
  const lifetime = currentContext()?.lifetime;
  if (!lifetime) return;
  lifetime.hold();
  const release = (): void => lifetime.handOver();
  result.then(release, release);
}

/**
 * Has a method of a pipe or filter hold the context while it runs. Nest stops waiting for these
 * after a timeout or a sibling's failure, and gives no other sign of when they end.
 */
export function holding(method: Method): Method {
  return function (this: unknown, ...args: unknown[]): unknown {
    const result = method.apply(this, args);
    holdUntilSettled(result);
    return result;
  };
}

/** Applies `adapt` to the node's instance and, if Nest builds it per request, to each later one. */
export function adaptInstances(node: ProviderNode, adapt: (instance: object) => void): void {
  if (isObject(node.instance)) adapt(node.instance);
  if (node.isTransient || !node.isDependencyTreeStatic()) adaptFutureInstances(node, adapt);
}
