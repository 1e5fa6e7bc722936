import { parse } from 'node:querystring';
import { asciiBasedDecoder, charsetByMark } from './text-decoding.js';

/**
 * The fields of a URL-encoded form, with flat keys. Its `%` escapes are bytes in the `declared`
 * charset, or else in the one that a browser has put in the field `_charset_`, or else in UTF-8.
 */
export function parseForm(raw: Buffer, text: string, declared: string | undefined): object {
  const charset = declared ?? /(?:^|&)_charset_=([\w.-]{1,40})/.exec(text)?.[1];
  const hasMark = charsetByMark(raw) !== undefined;
  const decode =
    hasMark || /^utf-?8$/i.test(charset ?? '') ? undefined : asciiBasedDecoder(charset);
  if (!decode) return { ...parse(text, '&', '=', { maxKeys: 0 }) };
  // Each name and value is decoded whole, since only some bytes of a character may be escaped.
  const decodeURIComponent = (part: string): string => decode(bytesOf(part));
  return { ...parse(raw.toString('latin1'), '&', '=', { maxKeys: 0, decodeURIComponent }) };
}

function bytesOf(part: string): Buffer {
  const byte = (_: string, hex: string): string => String.fromCharCode(parseInt(hex, 16));
  return Buffer.from(part.replace(/%([\da-f]{2})/gi, byte), 'latin1');
}
