// How Node's responses know that they have been sent.
import type { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';

/** Node would send this as the head if someone got past our `write` and `end`. */
const STAND_IN_HEAD = 'HTTP/1.1 500 Internal Server Error\r\nConnection: close\r\n\r\n';

/**
 * Makes the head of a response count as written whenever `applies()` says so. Node itself then
 * reports `headersSent`, and refuses to change a header. Returns the way to undo it.
 */
export function showHeadAsSent(res: ServerResponse, applies: () => boolean): () => void {
  const { stream } = res as { stream?: object };
  return stream && 'headersSent' in stream
    ? override(stream, 'headersSent', true, applies)
    : override(res, '_header', STAND_IN_HEAD, applies);
}

/** The same for its end. */
export function showAsEnded(res: ServerResponse, applies: () => boolean): () => void {
  return override(res, 'writableEnded', true, applies);
}

/** Whether the response has emitted its 'close'. That of HTTP/2 has no flag of its own. */
export function hasClosed(res: ServerResponse): boolean {
  return res.destroyed || (res as { stream?: { destroyed?: boolean } }).stream?.destroyed === true;
}

/** The stream of an HTTP/2 response to HEAD. Such a response closes only if it is ended. */
export function unreportedStreamOf(req: IncomingMessage): EventEmitter | undefined {
  return req.method === 'HEAD' ? (req as { stream?: EventEmitter }).stream : undefined;
}

/**
 * Node's own flag, since any client can put an `Upgrade` header on an ordinary request.
 * @fastify/websocket routes an upgrade as a request, and then never uses its response.
 */
export function isUpgrade(request: object): boolean {
  const req = (request as { raw?: object }).raw ?? request;
  return (req as { upgrade?: unknown }).upgrade === true;
}

/** What Node throws for a second `writeHead()`. */
export function headersSentError(): Error {
  const error = new Error('Cannot write headers after they are sent to the client');
  return Object.assign(error, { code: 'ERR_HTTP_HEADERS_SENT' });
}

function override(target: object, key: string, shown: unknown, applies: () => boolean): () => void {
  const own = Reflect.getOwnPropertyDescriptor(target, key);
  let real: unknown = Reflect.get(target, key);
  Reflect.defineProperty(target, key, {
    configurable: true,
    get: () => (applies() ? shown : real),
    set(value: unknown): void {
      real = value;
    },
  });
  return () => {
    if (own) Reflect.defineProperty(target, key, 'value' in own ? { ...own, value: real } : own);
    else Reflect.deleteProperty(target, key);
  };
}
