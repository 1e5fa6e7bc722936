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
 * Opens a new context, whichever one is current. Every entry point comes through here. The context
 * stays open until the caller has called `lifetime.release()` once.
 */
export function openContext(seed: ContextSeed): Context {
  if (seed.transport !== 'job') seed.app?.markServing();
  const generate = seed.app?.settings.generateId;
  if (generate) seed.id ??= generatedId(generate, seed.request);
  return new Context(seed);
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
