import { inspect } from 'node:util';
import { isObject } from '../../support/awaitable.js';
import { ScopeError } from '../../support/errors.js';
import type { SessionBeanStore, StoredSession } from '../session-bean-store.js';

const SAVE_RESULTS: readonly unknown[] = ['saved', 'conflict', 'ended'];

/**
 * The application's store, made safe to call. Every method gives a promise, even if the original
 * throws or returns a plain value, and an answer of the wrong shape is an error that says so.
 */
export function checkedStore(store: SessionBeanStore): SessionBeanStore {
  return {
    load: async (key, ttl) => checkedSession('load', await store.load(key, ttl)),
    take: async (key, endedFor) => checkedSession('take', await store.take(key, endedFor)),
    async save(key, changes, ttl): ReturnType<SessionBeanStore['save']> {
      const result = await store.save(key, changes, ttl);
      if (SAVE_RESULTS.includes(result)) return result;
      throw wrongAnswerError('save', result, "'saved', 'conflict' or 'ended'");
    },
    lock: async (key, holder, ttl) => store.lock(key, holder, ttl),
    unlock: async (key, holder) => store.unlock(key, holder),
  };
}

function checkedSession(method: string, session: StoredSession): StoredSession {
  const beans: unknown = isObject(session) ? session.beans : undefined;
  if (isObject(beans) && Symbol.iterator in beans)
    return { ended: session.ended, beans: new Map(session.beans) };
  throw wrongAnswerError(
    method,
    session,
    '{ ended, beans }, with a Map of beans that may be empty',
  );
}

/** The answer may hold a user's state, so only its type is shown. */
function wrongAnswerError(method: string, answer: unknown, expected: string): ScopeError {
  const given = answer ? `another ${typeof answer}` : inspect(answer);
  return new ScopeError(
    `The ${method}() of session.store gave ${given}.\nHave it resolve to ${expected}.`,
  );
}
