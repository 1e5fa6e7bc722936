// How Nest sends what a route returns or throws.
import { RequestMethod } from '@nestjs/common';
import * as keys from '@nestjs/common/constants.js';
import { RouterResponseController } from '@nestjs/core/router/router-response-controller.js';
import { isObject } from '../../support/awaitable.js';
import { read } from '../metadata.js';

const STREAMS_ITERABLES = 'stream' in RouterResponseController.prototype;

/** A `StreamableFile`, of whichever copy of Nest. */
export function isFile(body: unknown): boolean {
  return (
    isObject(body) && typeof body.getStream === 'function' && typeof body.getHeaders === 'function'
  );
}

/** Whether `body` is a source of bytes, and so has no value that could be rewritten. */
export function isStreamOrFile(body: unknown): boolean {
  if (!isObject(body)) return false;
  if (isFile(body) || ArrayBuffer.isView(body)) return true;
  if (typeof body.pipe === 'function' || typeof body.getReader === 'function') return true;
  if (body[Symbol.toStringTag] === 'Response') return true;
  // A Nest that does not stream it sends an iterable, such as a page of results, as JSON.
  return STREAMS_ITERABLES && typeof body[Symbol.asyncIterator] === 'function';
}

/** What `@Redirect()` was given. */
export function redirectOf(method: object): { url: string; statusCode?: number } | undefined {
  return read(keys.REDIRECT_METADATA, method);
}

/** What `@Render()` was given. */
export function templateOf(method: object): string | undefined {
  return read(keys.RENDER_METADATA, method);
}

/** Whether the route only answers requests that change nothing. */
export function isReadOnly(method: object): boolean {
  const { GET, HEAD, OPTIONS } = RequestMethod;
  return [GET, HEAD, OPTIONS].includes(read<RequestMethod>(keys.METHOD_METADATA, method)!);
}
