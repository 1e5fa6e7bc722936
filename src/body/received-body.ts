import { decompress, decompressStart } from './body-decoding.js';
import type { ByteRecorder } from './byte-recorder.js';
import type { CachedBody } from './cached-body.js';
import { parseForm } from './form-parsing.js';
import { bodyKindOf, charsetOf } from './media-type.js';
import type { Redactor } from './redaction.js';
import { decodeText } from './text-decoding.js';

interface Decoded {
  readonly recordedSize: number;
  readonly recordedAll: boolean;
  readonly raw: Buffer;
  readonly truncated: boolean;
  text?: string;
  parsed?: { value: unknown };
}

/** A `CachedBody` over recorded bytes. It decodes and parses only when asked. */
export class ReceivedBody implements CachedBody {
  readonly #recorder: ByteRecorder | undefined;
  readonly #contentEncoding: string | undefined;
  readonly #redactor: Redactor;
  #cache: Decoded | undefined;

  /** Without a `recorder`, this is a body of a type that is not cached. */
  constructor(
    readonly contentType: string | undefined,
    contentEncoding: string | undefined,
    recorder: ByteRecorder | undefined,
    redactor: Redactor,
  ) {
    this.#contentEncoding = contentEncoding;
    this.#recorder = recorder;
    this.#redactor = redactor;
  }

  get raw(): Buffer {
    return this.#decoded().raw;
  }

  get truncated(): boolean {
    return this.#decoded().truncated;
  }

  get text(): string {
    const decoded = this.#decoded();
    return (decoded.text ??= decodeText(
      decoded.raw,
      charsetOf(this.contentType),
      decoded.truncated,
    ));
  }

  get parsed(): unknown {
    return (this.#decoded().parsed ??= { value: this.#parse() }).value;
  }

  redacted(): unknown {
    // Parsed afresh: whoever read `parsed` may have changed it, and masking changes it.
    const value = this.#parse();
    // Any text parses as a form. If it was something else, its secrets are now in the keys.
    const misread =
      bodyKindOf(this.contentType) === 'form' &&
      Object.keys(value ?? {}).some((key) => !/^[\p{L}\p{N}_.$[\]-]*$/u.test(key));
    return misread ? undefined : this.#redactor.redact(value);
  }

  #parse(): unknown {
    if (this.truncated || this.text === '') return undefined;
    const kind = bodyKindOf(this.contentType);
    if (kind === 'form') return parseForm(this.raw, this.text, charsetOf(this.contentType));
    try {
      return kind === 'json' ? JSON.parse(this.text) : undefined;
    } catch {
      return undefined;
    }
  }

  /** The body may be read while it is still arriving, so the result holds only until more does. */
  #decoded(): Decoded {
    const recorder = this.#recorder;
    const recordedSize = recorder?.size ?? 0;
    const recordedAll = !recorder || (recorder.complete && !recorder.overflowed);
    if (this.#cache?.recordedSize === recordedSize && this.#cache.recordedAll === recordedAll) {
      return this.#cache;
    }
    const bytes = recorder?.bytes() ?? Buffer.alloc(0);
    const limit = recorder?.limit ?? 0;
    const whole = recordedAll ? decompress(bytes, this.#contentEncoding, limit) : 'too-large';
    const truncated = typeof whole === 'string';
    const raw = truncated ? decompressStart(bytes, this.#contentEncoding, limit) : whole;
    return (this.#cache = { recordedSize, recordedAll, raw, truncated });
  }
}
