import type { ErrorReply } from '../messages/transport-errors.js';

const UNKNOWN = 2;
const FAILED_PRECONDITION = 9;
const INTERNAL = 13;

/** The reverse of the mapping in google.rpc.Code, and the nearest code for statuses that it lacks. */
const CODES: Partial<Record<number, number>> = {
  400: 3, // INVALID_ARGUMENT
  401: 16, // UNAUTHENTICATED
  403: 7, // PERMISSION_DENIED
  404: 5, // NOT_FOUND
  405: 12, // UNIMPLEMENTED
  408: 4, // DEADLINE_EXCEEDED
  409: 10, // ABORTED
  410: 5, // NOT_FOUND
  413: 8, // RESOURCE_EXHAUSTED
  415: 3, // INVALID_ARGUMENT
  416: 11, // OUT_OF_RANGE
  422: 3, // INVALID_ARGUMENT
  429: 8, // RESOURCE_EXHAUSTED
  499: 1, // CANCELLED
  501: 12, // UNIMPLEMENTED
  502: 14, // UNAVAILABLE
  503: 14, // UNAVAILABLE
  504: 4, // DEADLINE_EXCEEDED
};

/** Adds the `code` that grpc-js sends as the call's status. */
export function withGrpcCode(reply: ErrorReply): object {
  const { statusCode, message } = reply;
  const otherwise =
    statusCode >= 500 ? INTERNAL : statusCode >= 400 ? FAILED_PRECONDITION : UNKNOWN;
  return { ...reply, code: CODES[statusCode] ?? otherwise, message: statusText(message) };
}

/** grpc-js throws, where nothing can catch it, on text with half of a surrogate pair. */
export function statusText(message: unknown): string {
  const parts: unknown[] = Array.isArray(message) ? message : [message];
  const text = parts.map((part) => (typeof part === 'string' ? part : JSON.stringify(part)));
  return Buffer.from(text.join('; ')).toString();
}
