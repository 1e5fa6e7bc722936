// Clients choose this text. Each pattern here is either bounded in length, or cannot start again
// inside what it has just read, so the work stays in proportion to the text.
import { LONGEST_NAME, type NameReader } from './secret-names.js';

/** A URL inside a URL is encoded twice. */
const MOST_ENCODINGS = 3;

/** Text with none of these matches nothing below. */
const WORTH_READING = /[=:%<[\\]|--|eyJ|bearer |basic /i;

/** Secrets that show by their shape, under any name. */
const SHAPES = [
  // A password in a URL, where a port and then a path is none; a token in place of the user.
  /:\/\/[^\s/:]{0,128}:(?!\d{1,5}[/?#"',])([^\s/@]+|[^\s@"]{1,128})@/,
  /:\/\/[\w-]{20,}@/,
  // A JSON Web Token, a PEM key, and the value of an Authorization header.
  /(?<![\w-])eyJ[\w-]{8,}\.[\w-]*\./,
  /PRIVATE KEY( BLOCK)?-----/,
  /^bearer [\w.~+/=-]+$|\bbearer [\w.~+/=-]{16}/i,
];

const GRAPHQL = /\b(query|mutation|subscription)\b[\s\w]{0,128}[({]|^\s*\{\s*\w/;

/** Whether a string has a secret inside it: as JSON, a query string, XML, GraphQL, a URL and the like. */
export function holdsSecret(text: string, names: NameReader): boolean {
  for (let round = 0; round <= MOST_ENCODINGS && WORTH_READING.test(text); round++) {
    if (SHAPES.some((shape) => shape.test(text)) || isBasicLogin(text)) return true;
    if (assignsSecret(asAssignments(text), names)) return true;
    const decoded = unescaped(text);
    if (decoded === text) break;
    text = decoded;
  }
  return false;
}

function isBasicLogin(text: string): boolean {
  const [, encoded] = /^basic ([a-z\d+/]+=*)$/i.exec(text) ?? [];
  const login = Buffer.from(encoded ?? '', 'base64').toString();
  return login.includes(':') && !login.includes('\ufffd');
}

/** Undoes one layer of the escapes of URLs, JSON and HTML. */
function unescaped(text: string): string {
  return text
    .replace(/(%[\da-f]{2})+/gi, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString())
    .replace(/\\u([\da-f]{4})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)))
    .replace(/\\[nrt]/g, '\n')
    .replace(/\\([\\/"])/g, '$1')
    .replaceAll('&quot;', '"')
    .replaceAll('&lt;', '<')
    .replaceAll('&gt;', '>');
}

/** Rewrites the other ways of giving a name a value, so that each has `=` or `:` after the name. */
function asAssignments(text: string): string {
  const rewritten = text
    .replace(/(["'])\s{0,8}>(?=\s{0,64}[^\s<]|<!\[CDATA)/g, '$1 value=') // <entry key="password">x</entry>
    .replace(/<([\w:.-]{1,64})(?=[\s>])/g, ' $1= ') // <password>x</password>
    .replace(/(?<!\S)--([\w-]{1,64})(?=\s)/g, '$1=') // --password x
    .replace(/\[\s{0,8}("[^"]{1,64}")\s{0,8},/g, '$1=') // ["password", "x"]
    .replace(/(:\/\/[\w.-]{1,256}):(?=\d)/g, '$1 ') // A port is no value.
    .replace(/:\s*$/, '');
  if (!GRAPHQL.test(text)) return rewritten;
  // A query that takes its secrets from variables holds none, unless one has a default.
  return rewritten
    .replace(/(\$\w+)\s*:\s*[\w![\]]+/g, '$1')
    .replace(/:\s*\$\w+/g, '')
    .replaceAll('(', ',');
}

function assignsSecret(text: string, { read, isSecretIn }: NameReader): boolean {
  const pieces = text.split(/[=:]/);
  // Nesting is not followed, so any earlier name counts as a parent: `card: { number: … }`.
  const starts: string[] = [];
  const note = (parent: string): void => {
    for (const start of read(parent).starts) if (!starts.includes(start)) starts.push(start);
  };
  let secretLabel = false;
  let value = false;
  for (let index = 0; index < pieces.length - 1; index++) {
    const [key, wordBefore] = nameAtEndOf(pieces[index]!);
    const name = read(key);
    if (isSecretIn(starts, name) || isSecretIn(read(wordBefore).starts, name)) return true;
    note(key);
    value ||= name.role === 'value';
    secretLabel ||= name.role === 'label' && read(nameAtStartOf(pieces[index + 1]!)).secret;
  }
  return secretLabel && value;
}

/** A quoted name may have spaces. Of any other, the last two words are given apart: `API Key`. */
function nameAtEndOf(piece: string): [name: string, wordBefore: string] {
  const end = piece.trimEnd().replace(/(?<=["'])\]$/, '');
  const parts = end.slice(-LONGEST_NAME - 1).split(/["']/);
  if (parts.length > 1 && parts.at(-1) === '') return [parts.at(-2)!, ''];
  const words = parts
    .at(-1)!
    .split(/[&?;,{\n]/)
    .at(-1)!
    .split(/\s/);
  return [words.at(-1)!, words.at(-2) ?? ''];
}

function nameAtStartOf(piece: string): string {
  return /[^\s"'\\>][^"'&;,<\n]*/.exec(piece.slice(0, LONGEST_NAME))?.[0] ?? '';
}
