const HEADERS_OF_THE_BODY = [
  'content-type',
  'content-length',
  'content-encoding',
  'content-disposition',
  'content-language',
  'content-location',
  'content-range',
  'transfer-encoding',
  'etag',
  'last-modified',
  'location',
  'cache-control',
  'expires',
];

interface HasHeaders {
  removeHeader(name: string): unknown;
  readonly raw?: HasHeaders;
}

/**
 * Removes the headers that describe an answer which is being replaced. `response` is Express's,
 * Fastify's or Node's own.
 */
export function clearBodyHeaders(response: unknown): void {
  const target = response as HasHeaders;
  for (const name of HEADERS_OF_THE_BODY) {
    target.removeHeader(name);
    // Older releases of Fastify leave it on Node's response.
    target.raw?.removeHeader(name);
  }
}
