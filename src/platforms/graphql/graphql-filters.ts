import type { Application } from '../../context/application.js';
import { isObject } from '../../support/awaitable.js';
import { openContext } from '../../context/open-context.js';
import { runToCompletion } from '../../context/running/run-in-request-scope.js';
import type { Method } from '../../support/wrap-method.js';

/** Opens a context for each call of a subscription's `filter`, which runs between two executions. */
export function scopeSubscriptionFilters(driver: object, app: Application): void {
  const withFilter = Reflect.get(driver, 'subscriptionWithFilter') as Method;
  Reflect.set(
    driver,
    'subscriptionWithFilter',
    (instance: object, filter: Method, ...rest: unknown[]): unknown =>
      withFilter.call(driver, instance, inNewContext(filter, app), ...rest),
  );
}

function inNewContext(filter: Method, app: Application): Method {
  return async function (this: unknown, ...args: unknown[]): Promise<unknown> {
    const [, , graphqlContext] = args;
    const request = (isObject(graphqlContext) ? graphqlContext.req : undefined) ?? graphqlContext;
    const context = openContext({ app, transport: 'graphql', request });
    try {
      return await runToCompletion(context, () => filter.apply(this, args));
    } finally {
      context.lifetime.release();
    }
  };
}
