import { BadRequestException, UnsupportedMediaTypeException } from '@nestjs/common';
import type { Readable } from 'node:stream';
import { mediaTypeOf } from '../../body/media-type.js';
import type { RequestLike } from '../../context/request-context.js';
import { presetsBody } from '../../internals/express.js';
import { isObject } from '../../support/awaitable.js';

/** Whether a body may follow whose length is not given. HTTP/2 has no header that says so. */
export function isUnsized({ headers }: Pick<RequestLike, 'headers'>): boolean {
  if (headers[':method'] === undefined) return headers['transfer-encoding'] !== undefined;
  return headers['content-length'] === undefined && headers['content-type'] !== undefined;
}

/** Whether the headers announce a body. */
export function announcesBody(request: Pick<RequestLike, 'headers'>): boolean {
  return isUnsized(request) || Number(request.headers['content-length']) > 0;
}

/** Express hands on a body that no parser wanted, where Fastify answers 415. */
export function wasLeftUnparsed(request: RequestLike): boolean {
  return (request.body === undefined || hasPlaceholderBody(request)) && announcesBody(request);
}

/** Express 4's parsers leave `{}` for a body that they have not read. */
export function hasPlaceholderBody(request: RequestLike): boolean {
  const { body, readableDidRead, readableEnded } = request as RequestLike & Partial<Readable>;
  return (
    readableDidRead === false &&
    readableEnded === false &&
    isObject(body) &&
    Object.getPrototypeOf(body) === Object.prototype &&
    Object.keys(body).length === 0
  );
}

/** The request's `body`, without the `{}` that Express 4 gives for a missing one. */
export function bodyOf(request: RequestLike): unknown {
  return presetsBody(request) && hasPlaceholderBody(request) ? undefined : request.body;
}

/** For a route that needs a body: on Express 4, takes away the `{}` that stands for a missing one. */
export function dropPlaceholderBody(request: RequestLike): void {
  if (bodyOf(request) !== request.body) request.body = undefined;
}

export function unparsedBodyError({ headers }: RequestLike): UnsupportedMediaTypeException {
  const type = mediaTypeOf(headers['content-type']).slice(0, 100);
  const sent =
    type === '' ? 'no Content-Type' : `the Content-Type ${type}, which this route cannot read`;
  return new UnsupportedMediaTypeException(`The request body has ${sent}. Send application/json.`);
}

function describe(value: unknown): string {
  if (value === undefined) return 'missing';
  if (value === null) return 'null';
  if (ArrayBuffer.isView(value)) return 'binary data';
  if (Array.isArray(value)) return 'an array';
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}

/** `path` is empty for the body itself. */
export function wrongShapeError(
  path: string,
  expected: 'an object' | 'an array',
  value: unknown,
  cause?: unknown,
): BadRequestException {
  const subject = path === '' ? 'The request body' : `The field "${path}"`;
  return new BadRequestException(`${subject} must be ${expected}, but is ${describe(value)}.`, {
    cause,
    description: 'Bad Request',
  });
}
