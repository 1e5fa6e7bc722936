import iconv from 'iconv-lite';

/** How far into a document its own declaration of an encoding is looked for. */
const DECLARATION_RANGE = 1024;

const DECLARATIONS = [
  /^\s*<\?xml\s[^>]*?\bencoding\s*=\s*["']([\w.:-]+)["']/,
  /^\s*<(?:!doctype\s+html|html)\b.*?<meta\s[^<>]*?\bcharset\s*=\s*["']?([\w.:-]+)/is,
];

/**
 * Decodes by the first of these that names a known charset: the byte-order mark, `declared` (from
 * the header), and the document's own first bytes. Otherwise it is UTF-8. The unfinished last
 * character of a `truncated` body is left out.
 */
export function decodeText(bytes: Buffer, declared: string | undefined, truncated = false): string {
  const charset = charsetByMark(bytes) ?? ifKnown(declared) ?? charsetByContent(bytes) ?? 'utf-8';
  return decodeAs(bytes, charset, truncated);
}

/** A decoder for a charset in which ASCII stands for itself, which those of forms and declarations are. */
export function asciiBasedDecoder(
  charset: string | undefined,
): ((bytes: Buffer) => string) | undefined {
  const known = ifKnown(charset);
  if (!known || decodeAs(Buffer.from('<a+b'), known) !== '<a+b') return undefined;
  return (bytes) => decodeAs(bytes, known);
}

function decodeAs(bytes: Buffer, charset: string, truncated = false): string {
  // The platform has a few that the library lacks, such as ISO-2022-JP.
  if (!iconv.encodingExists(charset))
    return new TextDecoder(charset).decode(bytes, { stream: truncated });
  const decoder = iconv.getDecoder(charset);
  const text = decoder.write(bytes);
  return truncated ? text.replace(/[\ud800-\udbff]$/, '') : text + (decoder.end() ?? '');
}

function ifKnown(charset: string | undefined): string | undefined {
  // The library also takes these two, which turn bytes into digits and are no charsets.
  if (charset === undefined || /^(hex|base64)$/i.test(charset)) return undefined;
  try {
    decodeAs(Buffer.alloc(0), charset);
    return charset;
  } catch {
    return undefined;
  }
}

export function charsetByMark(bytes: Buffer): string | undefined {
  const start = bytes.toString('hex', 0, 4);
  if (start === 'fffe0000' || start === '0000feff') return 'utf-32';
  if (start.startsWith('fffe') || start.startsWith('feff')) return 'utf-16';
  return start.startsWith('efbbbf') ? 'utf-8' : undefined;
}

/** JSON and XML start with ASCII, so zero bytes (`0`) among the first four show a wider encoding. */
const BY_ZERO_BYTES = new Map([
  ['x0x0', 'utf-16le'],
  ['0x0x', 'utf-16be'],
  ['x000', 'utf-32le'],
  ['000x', 'utf-32be'],
]);

function charsetByContent(bytes: Buffer): string | undefined {
  const wide = BY_ZERO_BYTES.get(
    [...bytes.subarray(0, 4)].map((each) => (each ? 'x' : 0)).join(''),
  );
  if (wide) return wide;
  const start = bytes.toString('latin1', 0, DECLARATION_RANGE);
  const declared = DECLARATIONS.map((pattern) => pattern.exec(start)?.[1]).find(Boolean);
  // What could be read as ASCII is not UTF-16, though .NET's serializers often say so.
  return asciiBasedDecoder(declared) && declared;
}
