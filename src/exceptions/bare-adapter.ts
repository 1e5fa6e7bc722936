import type { AbstractHttpAdapter } from '@nestjs/core';
import type { ServerResponse } from 'node:http';

type Response = ServerResponse & { readonly raw?: ServerResponse };

const rawOf = (response: Response): ServerResponse => response.raw ?? response;

/**
 * As much of an adapter as a filter needs, on Node's own response. It serves a filter that was made
 * with `new` and meets a request that has no context, and so has no way to the real one.
 */
export const bareAdapter = {
  isHeadersSent: (response: Response): boolean => rawOf(response).headersSent,
  end: (response: Response): unknown => rawOf(response).end(),
  /** A `body` that is text has been serialized and labelled by the caller. */
  reply(response: Response, body: unknown, status: number): void {
    const raw = rawOf(response);
    const serialized = typeof body === 'string';
    const type = serialized ? response.getHeader('Content-Type') : undefined;
    raw.statusCode = status;
    raw.setHeader('Content-Type', type ?? 'application/json; charset=utf-8');
    raw.end(serialized ? body : JSON.stringify(body));
  },
} as unknown as AbstractHttpAdapter;
