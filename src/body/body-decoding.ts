import zlib from 'node:zlib';

type Decompress = (
  input: Buffer,
  options: { maxOutputLength: number; finishFlush?: number },
) => Buffer;

const { Z_SYNC_FLUSH, BROTLI_OPERATION_FLUSH } = zlib.constants;
const ZSTD_FLUSH = 1;

/** Each coding, with the flush mode that makes it accept input which stops half-way. */
const CODINGS = new Map<string, [Decompress | undefined, number]>([
  ['gzip', [zlib.gunzipSync, Z_SYNC_FLUSH]],
  ['deflate', [zlib.inflateSync, Z_SYNC_FLUSH]],
  ['br', [zlib.brotliDecompressSync, BROTLI_OPERATION_FLUSH]],
  ['zstd', [(zlib as { zstdDecompressSync?: Decompress }).zstdDecompressSync, ZSTD_FLUSH]],
]);

export type DecodingFailure = 'unsupported' | 'too-large' | 'corrupt';

/** Undoes a `Content-Encoding`, never producing more than `limit` bytes. */
export function decompress(
  bytes: Buffer,
  contentEncoding: string | undefined,
  limit: number,
  partial = false,
): Buffer | DecodingFailure {
  const name = contentEncoding?.trim().toLowerCase() || 'identity';
  if (name === 'identity' || bytes.length === 0) return bytes;
  const [run, flush] = CODINGS.get(name) ?? [];
  if (!run) return 'unsupported';
  try {
    return run(bytes, { maxOutputLength: limit, ...(partial && { finishFlush: flush }) });
  } catch (error) {
    return (error as { code?: string }).code === 'ERR_BUFFER_TOO_LARGE' ? 'too-large' : 'corrupt';
  }
}

/**
 * As much of the start of a compressed body as fits in `limit`. The synchronous zlib calls give all
 * or nothing, so this searches for the longest piece of input that does fit.
 */
export function decompressStart(
  bytes: Buffer,
  contentEncoding: string | undefined,
  limit: number,
): Buffer {
  let best: Buffer = Buffer.alloc(0);
  for (let low = 1, high = bytes.length, size = high; low <= high; size = (low + high) >> 1) {
    const result = decompress(bytes.subarray(0, size), contentEncoding, limit, true);
    if (typeof result === 'string') high = size - 1;
    else [best, low] = [result, size + 1];
  }
  return best;
}
