import { createHash } from 'node:crypto';
import { isObject, isPromise } from '../support/awaitable.js';
import { logFailure } from '../support/log.js';
import type { RequestLike } from '../context/request-context.js';
import type { SessionOptions } from './session-options.js';

/** The store of express-session or @fastify/session, which holds the session records themselves. */
export interface RecordStore {
  set(id: string, record: unknown, callback?: (error?: unknown) => void): unknown;
  destroy(id: string, callback?: (error?: unknown) => void): unknown;
}

interface SessionRequest {
  session?: Record<string, unknown> | null;
  sessionID?: unknown;
  sessionStore?: RecordStore;
  raw?: SessionRequest;
}

/**
 * Put in the session record once the session has beans. It makes the session library keep a new
 * session. If a regenerated session has it too, the application copied the old one's data, and so
 * means to keep the beans.
 */
const MARK = 'hasScopedBeans';

/** On Fastify, express-session mounted as middleware puts all of this on the raw request. */
function holderOf(request: unknown): SessionRequest | undefined {
  if (!isObject(request)) return undefined;
  const { raw, sessionStore } = request as SessionRequest;
  return !sessionStore && raw?.sessionStore ? raw : request;
}

/** Which session a request belongs to: by the application's `key`, or by its session library. */
export class SessionIdentity {
  constructor(private readonly custom: SessionOptions['key']) {}

  idOf(request: RequestLike | undefined): string | undefined {
    if (!request) return undefined;
    const id = this.custom
      ? this.custom(request)
      : holderOf(request)?.session && this.recordIdOf(request);
    if (isPromise(id)) id.catch((error: unknown) => logFailure('session.key failed', error));
    return typeof id === 'string' && id !== '' ? id : undefined;
  }

  /** The session library's id. Unlike `request.session`, it is still there during `destroy()`. */
  recordIdOf(request: unknown): unknown {
    const holder = holderOf(request);
    return holder?.sessionID ?? holder?.session?.sessionId;
  }

  /** An id is a credential or a user's text, so only its hash names anything. */
  keyOf(id: string): string {
    return createHash('sha256').update(id, 'utf16le').digest('base64url');
  }

  recordStoreOf(request: unknown): RecordStore | undefined {
    return this.custom ? undefined : holderOf(request)?.sessionStore;
  }

  recordOf(request: unknown): object | undefined {
    return this.custom ? undefined : (holderOf(request)?.session ?? undefined);
  }

  mark(record: object | undefined): void {
    if (record) Reflect.set(record, MARK, true);
  }

  isMarked(request: unknown): boolean {
    return MARK in (this.recordOf(request) ?? {});
  }

  /** Keeps the session library from saving this request's copy of the record. */
  detach(request: unknown): void {
    holderOf(request)!.session = null;
  }
}
