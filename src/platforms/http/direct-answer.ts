import { HttpException } from '@nestjs/common';
import { logFailure } from '../../support/log.js';
import type { Method } from '../../support/wrap-method.js';
import type { HttpPair } from './http-driver.js';

/**
 * Answers an error as Nest's default filter would, where no filter can be given the response.
 * `methods` has the response's `writeHead` and `end` from before they were held back.
 */
export function answerDirectly(
  { res, response }: HttpPair,
  methods: Record<string, Method>,
  error: unknown,
  requestId: string,
): void {
  const known = error instanceof HttpException;
  if (!known) logFailure('A response was withdrawn', error, requestId);
  const statusCode = known ? error.getStatus() : 500;
  const body = JSON.stringify({
    statusCode,
    message: known ? error.message : 'Internal server error',
  });
  const headers = {
    // Fastify keeps those of its hooks, such as for CORS, apart from the raw response.
    ...(response as typeof res).getHeaders(),
    'content-type': 'application/json; charset=utf-8',
    'content-length': Buffer.byteLength(body),
  };
  // Closing the connection is what stops an event stream.
  res.shouldKeepAlive = false;
  methods.writeHead!.call(res, statusCode, headers);
  methods.end!.call(res, body);
}
