import type { Context } from '../context/context.js';
import { requireContext } from '../context/request-context.holder.js';
import { moduleMissingError } from '../beans/tokens.js';
import { SESSION_SCOPE, type SessionBeanScope } from './session-scope.js';

function current(caller: string): [SessionBeanScope, Context] {
  const context = requireContext(`${caller} was called`);
  context.assertActive(`${caller} was called`);
  if (!context.app) throw moduleMissingError(caller);
  return [context.app.host.lookUp(SESSION_SCOPE, caller), context];
}

/**
 * Saves the current session's changed beans now. That happens by itself before the response starts,
 * so this is for later changes. It rejects with a 409 or a 503; in memory it has nothing to do.
 */
export async function saveSessionBeans(): Promise<void> {
  const [scope, context] = current('saveSessionBeans()');
  await scope.save(context);
}

/** Ends all beans of the current session: the logout of an application that uses `session.key`. */
export async function endSessionBeans(): Promise<void> {
  const [scope, context] = current('endSessionBeans()');
  await scope.clear(context);
}
