/** The body as it was received, whatever advice, pipes or the handler did since. Never throws. */
export interface CachedBody {
  /** The bytes after content decoding, up to `cacheLimit`. Empty for a body that is not cached. */
  readonly raw: Buffer;
  /** `raw`, decoded by its byte-order mark or declared charset. */
  readonly text: string;
  /** The value of a JSON or form body. Undefined for other, malformed and truncated bodies. */
  readonly parsed: unknown;
  /** The `Content-Type` header. */
  readonly contentType: string | undefined;
  /** `raw` is only the start of the body: it was too large, or has not all arrived. */
  readonly truncated: boolean;
  /** A copy of `parsed` with secrets masked. It never gives text that could not be parsed. */
  redacted(): unknown;
}

export const NO_BODY: CachedBody = Object.freeze({
  raw: Buffer.alloc(0),
  text: '',
  parsed: undefined,
  contentType: undefined,
  truncated: false,
  redacted: () => undefined,
});
