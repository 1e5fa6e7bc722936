import { HttpException, HttpStatus, StreamableFile, type Type } from '@nestjs/common';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { type ClassTransformOptions, instanceToPlain, plainToInstance } from 'class-transformer';
import { isObservable, lastValueFrom } from 'rxjs';
import { isObject } from '../support/awaitable.js';
import type { Context } from '../context/context.js';
import type { Method } from '../support/wrap-method.js';
import { instanceForRequest } from '../internals/nest-container.js';
import { httpCodeOf, responseHeadersOf } from '../internals/nest-handlers.js';
import { serializerOptionsFor } from '../internals/nest-serializer.js';
import type { BodyWriter } from '../routes/route.js';
import type { Match } from './exception-handler-map.js';

export interface Responder {
  readonly adapter: AbstractHttpAdapter;
  /** The application's interceptors, among which its class serializer may be. */
  readonly interceptors: readonly unknown[];
  readonly bodyWriter: BodyWriter | undefined;
}

/** Calls an exception handler and sends its result. */
export async function respondWith(
  match: Match,
  context: Context,
  response: unknown,
  responder: Responder,
): Promise<void> {
  const { node, handler, method, error } = match;
  const { adapter, interceptors, bodyWriter } = responder;
  const ownStatus =
    error instanceof HttpException ? error.getStatus() : HttpStatus.INTERNAL_SERVER_ERROR;
  // Set first, so that the handler may change it and advice may read it.
  adapter.status(response, httpCodeOf(method) ?? ownStatus);

  const instance = instanceForRequest(node, context.request) as Record<string, Method>;
  const returned = await instance[handler.methodName]!(error, context);
  const result = isObservable(returned)
    ? await lastValueFrom(returned, { defaultValue: undefined })
    : returned;
  const plain = serialize(result, serializerOptionsFor(interceptors, [method, handler.controller]));
  const body = bodyWriter ? await bodyWriter(plain, context) : plain;

  if (adapter.isHeadersSent(response)) return;
  for (const { name, value } of responseHeadersOf(method)) {
    adapter.setHeader(response, name, typeof value === 'function' ? value() : value);
  }
  adapter.reply(response, body);
}

function serialize(result: unknown, options: ClassTransformOptions & { type?: Type }): unknown {
  if (!isObject(result) || result instanceof StreamableFile || ArrayBuffer.isView(result))
    return result;
  const { type } = options;
  const typed: unknown = type && !(result instanceof type) ? plainToInstance(type, result) : result;
  return instanceToPlain(typed, options);
}
