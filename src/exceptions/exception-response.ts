import { HttpStatus, StreamableFile } from '@nestjs/common';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { Readable } from 'node:stream';
import { isObservable, lastValueFrom } from 'rxjs';
import { isObject } from '../support/awaitable.js';
import type { Method } from '../support/wrap-method.js';
import { instanceForRequest } from '../internals/nest/container.js';
import { httpCodeOf, responseHeadersOf } from '../internals/nest/handlers.js';
import { takesOverResponse } from '../internals/nest/parameters.js';
import { isFile, isStreamOrFile, redirectOf, templateOf } from '../internals/nest/results.js';
import { serializerOptionsFor } from '../internals/nest/serializer.js';
import type { Context } from '../context/context.js';
import type { ResponseLike } from '../context/request-context.js';
import { clearBodyHeaders } from '../routes/body-headers.js';
import type { BodyWriter } from '../routes/route.js';
import { bodyOf, isHttpException, isProblem, ownStatusOf, PROBLEM_JSON } from './error-answers.js';
import type { Match } from './exception-handler-map.js';
import type { HandlerArguments } from './handler-arguments.js';
import { type SerializerOptions, toPlain } from './plain-result.js';

export interface Responder {
  readonly adapter: AbstractHttpAdapter;
  /** The application's interceptors, among which its class serializer may be. */
  readonly interceptors: readonly unknown[];
  readonly bodyWriter: BodyWriter | undefined;
  readonly args: HandlerArguments;
  /** The third argument of Nest's filters. */
  readonly next: unknown;
}

interface Response extends ResponseLike {
  getHeaders(): Record<string, string | string[] | undefined>;
  removeHeader(name: string): unknown;
}

/**
 * Calls an exception handler for `thrown` and sends its result. It answers through the context's
 * response, since for a middleware's error on Fastify a filter is given only Node's own.
 */
export async function respondWith(
  match: Match,
  thrown: unknown,
  context: Context,
  responder: Responder,
): Promise<void> {
  const { node, handler, method, error } = match;
  const response = context.response as Response;
  const before = { ...response.getHeaders() };
  clearBodyHeaders(response);
  const declared = responseHeadersOf(method);
  const changed = [
    ...Object.keys(before).filter((name) => response.getHeader(name) === undefined),
    ...declared.map(({ name }) => name.toLowerCase()),
    'content-type',
  ];
  try {
    // Set first, as on a route, so that the handler may change them and advice may read them.
    const carried = ownStatusOf(error) ?? ownStatusOf(thrown) ?? HttpStatus.INTERNAL_SERVER_ERROR;
    response.status(httpCodeOf(method) ?? carried);
    for (const { name, value } of declared)
      response.header(name, typeof value === 'function' ? value() : value);

    const args = await responder.args.resolve(error, context, responder.next);
    const instance = instanceForRequest(node, context.request) as Record<string, Method>;
    const returned = instance[handler.methodName]!(...args);
    // Fastify's reply is thenable, and `return reply.status(409)` would wait for its own answer.
    const settled = returned === response ? undefined : await returned;
    const result = isObservable(settled)
      ? await lastValueFrom(settled, { defaultValue: undefined })
      : settled;
    if (takesOverResponse(handler.controller, handler.methodName)) return;
    const chosen = httpCodeOf(method) !== undefined || response.statusCode !== carried;
    await send(result === response ? undefined : result, chosen, match, context, responder);
  } catch (failure) {
    // Whoever answers instead finds the headers as the failed route left them.
    if (!responder.adapter.isHeadersSent(response)) restore(response, changed, before);
    throw failure;
  }
}

/** `chosen` says that the handler has set a status, which a problem's own does not replace. */
async function send(
  result: unknown,
  chosen: boolean,
  { handler, method }: Match,
  context: Context,
  { adapter, interceptors, bodyWriter }: Responder,
): Promise<void> {
  const { response } = context;
  if (adapter.isHeadersSent(response)) return;
  const redirect = redirectOf(method);
  const template = templateOf(method);
  if (template) return (await adapter.render(response, template, result)) as void;
  if (redirect) {
    const { url, statusCode } = { ...redirect, ...(isObject(result) && result) };
    return void adapter.redirect(response, statusCode ?? HttpStatus.FOUND, url);
  }

  const options: SerializerOptions = serializerOptionsFor(interceptors, [
    method,
    handler.controller,
  ]);
  const exception = isHttpException(result);
  // These two have a form of their own, which options that are meant for DTOs would strip.
  const bare = { transformerPackage: options.transformerPackage };
  const value = exception ? bodyOf(result) : result;
  const plain = isStreamOrFile(value)
    ? value
    : toPlain(value, exception || isProblem(value) ? bare : options);
  if (exception) response.status(result.getStatus());
  else if (!chosen && isProblem(plain)) response.status(plain.status);

  const body = bodyWriter ? await bodyWriter(plain, context) : plain;
  if (adapter.isHeadersSent(response)) return;
  const problem = isProblem(body) && body.status === response.statusCode;
  if (problem && response.getHeader('content-type') === undefined)
    response.header('Content-Type', PROBLEM_JSON);
  adapter.reply(response, asFileIfStream(body));
}

/** An adapter streams only a file. For a route, it is Nest's router that sends other streams. */
function asFileIfStream(body: unknown): unknown {
  if (!isObject(body) || isFile(body) || ArrayBuffer.isView(body) || !isStreamOrFile(body))
    return body;
  if (typeof body.pipe === 'function') return new StreamableFile(body as unknown as Readable);
  const chunks = Symbol.asyncIterator in body ? body : (body.body ?? []);
  return new StreamableFile(Readable.from(bytesOf(chunks as AsyncIterable<unknown>)));
}

/** An object becomes a line of JSON, as in the stream of a route. */
async function* bytesOf(chunks: AsyncIterable<unknown>): AsyncIterable<unknown> {
  for await (const chunk of chunks) {
    const raw = typeof chunk === 'string' || ArrayBuffer.isView(chunk);
    yield raw ? chunk : `${JSON.stringify(toPlain(chunk, {}))}\n`;
  }
}

function restore(
  response: Response,
  names: readonly string[],
  before: ReturnType<Response['getHeaders']>,
): void {
  for (const name of names) {
    response.removeHeader(name);
    if (before[name] !== undefined) response.header(name, before[name]);
  }
}
