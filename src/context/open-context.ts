import { Context, type ContextSeed } from './context.js';
import { ScopeError } from './errors.js';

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
  if (generate && seed.id === undefined) {
    seed.id = generate(seed.request);
    if (!isAcceptableId(seed.id)) {
      throw new ScopeError(`ScopeModule: requestId.generate must return ${ACCEPTABLE_ID}.`);
    }
  }
  const context = new Context(seed);
  seed.app?.adopt(context);
  return context;
}
