import { isObject } from '../../support/awaitable.js';
import type { Method } from '../../support/wrap-method.js';
import { INTERNAL_ERROR } from '../messages/serve-message.js';
import type { ExecutionArgs, GraphQLOperations } from './graphql-operations.js';

/** The part of a driver's options that is used here. */
export interface DriverOptions {
  /** A gateway of a federation has none. */
  readonly schema?: object;
  readonly subscriptions?: { readonly 'graphql-ws'?: boolean | { readonly onNext?: Method } };
}

/** What a client gets in place of a result whose commit failed. */
export const COMMIT_ERROR = {
  message: INTERNAL_ERROR.message,
  extensions: { code: 'INTERNAL_SERVER_ERROR' },
};

/** Has graphql-ws wait for `beforeCompletion` before it sends a result, and send an error if that fails. */
export function withSocketCommits(
  options: DriverOptions,
  operations: GraphQLOperations,
): DriverOptions {
  const given = options.subscriptions?.['graphql-ws'];
  if (!given) return options;
  const own = isObject(given) ? given : {};
  // Its parameters differ between releases, but end in the execution's arguments and its result.
  const onNext = async (...args: unknown[]): Promise<unknown> =>
    (await operations.finish(args.at(-2) as ExecutionArgs))
      ? own.onNext?.(...args)
      : { data: null, errors: [COMMIT_ERROR] };
  const subscriptions = { ...options.subscriptions, 'graphql-ws': { ...own, onNext } };
  return { ...options, subscriptions };
}
