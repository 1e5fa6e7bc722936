import { Context } from './context.js';
import type { ContextSeed } from './context-seed.js';
import { ScopeError } from '../support/errors.js';
import { logFailure, logIfRejected } from '../support/log.js';

/** A request id from outside is taken only in this form: it goes into headers and log lines. */
export function isAcceptableId(id: unknown): id is string {
  return typeof id === 'string' && /^[\x20-\x7e]{1,128}$/.test(id);
}

export const ACCEPTABLE_ID = '1 to 128 printable ASCII characters';

/**
 * Opens every context, for every entry point. It never adopts the current one. The caller owns one
 * hold on the new context's lifetime, and must release it.
 */
export function openContext(seed: ContextSeed): Context {
  const generate = seed.app?.settings.generateId;
  if (generate) seed.id ??= generatedId(generate, seed.request);
  const context = new Context(seed);
  seed.app?.adopt(context);
  return context;
}

/** No filter could answer a failure this early, so the context gets the usual UUID instead. */
function generatedId(generate: (request: unknown) => string, request: unknown): string | undefined {
  try {
    const id = generate(request);
    if (isAcceptableId(id)) return id;
    logIfRejected('requestId.generate failed', id);
    throw new ScopeError(`It must return ${ACCEPTABLE_ID}.`);
  } catch (error) {
    logFailure('requestId.generate failed', error);
    return undefined;
  }
}
