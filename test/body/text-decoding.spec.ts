import iconv from 'iconv-lite';
import { expect, it } from 'vitest';
import { onBothAdapters } from '../support/app.js';
import { bodyReader } from './body-reader.js';

const XML = 'application/xml';
const FORM = 'application/x-www-form-urlencoded';
const xml = (encoding: string, text = '日本語') =>
  `<?xml version="1.0" encoding="${encoding}"?><a>${text}</a>`;

/** The text, the charset of its bytes, and the Content-Type. */
const DOCUMENTS: [string, string, string][] = [
  [xml('Shift_JIS'), 'shift_jis', XML],
  [xml('EUC-JP'), 'euc-jp', 'application/soap+xml; charset=unheard-of'],
  [xml('windows-1252', 'Zoë €').replaceAll('"', "'"), 'windows-1252', 'text/xml'],
  [xml('Shift_JIS'), 'utf-8', `${XML}; charset=utf-8`],
  [xml('UTF-16'), 'utf-8', XML],
  [xml('UTF-16'), 'utf-16le', XML],
  [xml('UTF-16'), 'utf-16be', XML],
  [xml('hex'), 'utf-8', XML],
  [xml('constructor'), 'utf-8', XML],
  ['<a encoding="Shift_JIS">日本語</a>', 'utf-8', XML],
  ['<!DOCTYPE html>\n<head><meta charset="koi8-r">Привет', 'koi8-r', 'text/html'],
  ['{"name":"Zoë"}', 'utf-32le', 'application/json'],
  ['Zoë', 'utf-8', 'text/plain; charset=base64'],
];

onBothAdapters("the cached body's text", (adapter) => {
  it('follows the mark, then the header, then what the document shows of itself', async () => {
    const read = await bodyReader(adapter);
    for (const [text, charset, type] of DOCUMENTS)
      expect((await read(iconv.encode(text, charset), type)).text, charset).toBe(text);
    expect((await read(`\ufeff${xml('Shift_JIS')}`, XML)).text).toBe(xml('Shift_JIS'));
    expect((await read(xml('ISO-2022-JP', '\x1b$BF|K\\8l\x1b(B'), XML)).text).toBe(
      xml('ISO-2022-JP'),
    );
  });

  it('ends in no half character of a declared encoding', async () => {
    const bytes = iconv.encode(xml('Shift_JIS'), 'shift_jis');
    const read = await bodyReader(adapter, { body: { cacheLimit: bytes.length - 5 } });
    expect((await read(bytes, XML)).text).toMatch(/<a>日本$/);
  });

  it("reads a form's escapes in its charset", async () => {
    const read = await bodyReader(adapter);
    expect((await read('a=%83e%83X%83g+1', `${FORM}; charset=Shift_JIS`)).parsed).toEqual({
      a: 'テスト 1',
    });
    expect((await read('_charset_=windows-1252&a=%80', FORM)).parsed.a).toBe('€');
  });
});
