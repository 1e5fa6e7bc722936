import { isObject } from '../../support/awaitable.js';
import type { Method } from '../../support/wrap-method.js';
import type { ExecutionArgs, GraphQLOperations } from './graphql-operations.js';
import { INTERNAL_ERROR } from '../messages/serve-message.js';

interface DriverOptions {
  readonly subscriptions?: { readonly 'graphql-ws'?: boolean | { readonly onNext?: Method } };
}

const REFUSAL = {
  data: null,
  errors: [{ message: INTERNAL_ERROR.message, extensions: { code: 'INTERNAL_SERVER_ERROR' } }],
};

/** Has graphql-ws wait for `beforeCompletion` before it sends a result, and send an error if that fails. */
export function checkSocketResults(driver: object, operations: GraphQLOperations): void {
  const start = Reflect.get(driver, 'start') as Method;
  Reflect.set(driver, 'start', (options: DriverOptions): unknown => {
    const given = options.subscriptions?.['graphql-ws'];
    if (!given) return start.call(driver, options);
    const own = isObject(given) ? given : {};
    // Its parameters differ between releases, but end in the execution's arguments and its result.
    const onNext = async (...args: unknown[]): Promise<unknown> =>
      (await operations.finish(args.at(-2) as ExecutionArgs)) ? own.onNext?.(...args) : REFUSAL;
    const subscriptions = { ...options.subscriptions, 'graphql-ws': { ...own, onNext } };
    return start.call(driver, { ...options, subscriptions });
  });
}
