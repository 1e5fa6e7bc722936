import { isObject } from '../../support/awaitable.js';
import { isForOwnError, ownErrorOf } from '../../support/factory-error.js';
import type { Method } from '../../support/wrap-method.js';
import { typesCaughtBy } from '../../internals/nest/classes.js';

/** Has the `catch` of a filter for a factory's own error get that error, without ours around it. */
export function givingOwnErrors(method: Method): Method {
  return function (this: unknown, error: unknown, ...rest: unknown[]): unknown {
    const own = ownErrorOf(error);
    const wanted = own && isObject(this) && isForOwnError(typesCaughtBy(this.constructor), own);
    return method.call(this, wanted ? own : error, ...rest);
  };
}
