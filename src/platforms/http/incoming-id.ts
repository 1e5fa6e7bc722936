import { isAcceptableId } from '../../context/open-context.js';
import type { RequestLike } from '../../context/request-context.js';
import { ignore, isThenable } from '../../support/awaitable.js';
import { ScopeError } from '../../support/errors.js';
import { logFailure } from '../../support/log.js';

/** The id in a request's header, if it is well formed and `trusts` says yes. It never throws. */
export function incomingId(
  request: RequestLike,
  header: string,
  trusts: (request: RequestLike) => unknown,
): string | undefined {
  const id = request.headers[header];
  if (!isAcceptableId(id)) return undefined;
  try {
    const answer = trusts(request);
    if (!isThenable(answer)) return answer ? id : undefined;
    answer.then(ignore, ignore);
    throw new ScopeError('It returned a promise, and must return a boolean.');
  } catch (error) {
    // No filter could answer a failure this early, so the request gets a new id.
    logFailure('requestId.trustIncoming failed', error);
    return undefined;
  }
}
