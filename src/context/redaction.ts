import { isObject } from './awaitable.js';

const MASK = '[redacted]';
const MAX_DEPTH = 64;

const USUAL_SECRETS = [
  'password',
  'passwd',
  'passphrase',
  'passcode',
  'pass',
  'pwd',
  'secret',
  'token',
  'jwt',
  'authorization',
  'auth',
  'credential',
  'cookie',
  'sessionId',
  'signature',
  'otp',
  'pin',
  'apiKey',
  'accessKey',
  'privateKey',
  'cardNumber',
  'creditCard',
  'cvv',
  'cvc',
  'ssn',
];

/** A name this short is a secret only as a word of its own: `pin`, but not `shipping`. */
const SHORT_NAME = 4;

const squash = (name: string): string => name.toLowerCase().replace(/[^\p{L}\p{N}]/gu, '');

function wordsOf(key: string): string[] {
  return key
    .replace(/(\p{Ll})(\p{Lu})|(\p{Lu})(\p{Lu}\p{Ll})/gu, '$1$3 $2$4')
    .toLowerCase()
    .split(/\P{L}+/u);
}

/** Masks the values of secret keys, whatever their case and separators. */
export class Redactor {
  readonly #long: string[];
  readonly #short: Set<string>;

  constructor(moreSecrets: readonly string[] = []) {
    const names = [...USUAL_SECRETS, ...moreSecrets].map(squash);
    this.#long = names.filter((name) => name.length > SHORT_NAME);
    this.#short = new Set(names.filter((name) => name.length <= SHORT_NAME));
  }

  /** Returns a masked copy. What is nested too deeply is cut off. */
  redact(value: unknown, depth = 0): unknown {
    if (typeof value === 'string') return this.#embedsSecret(value) ? MASK : value;
    if (!isObject(value)) return value;
    if (depth >= MAX_DEPTH) return '[too deep]';
    if (Array.isArray(value)) return value.map((item) => this.redact(item, depth + 1));
    // Object.fromEntries defines its keys, so "__proto__" stays an ordinary one.
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [
        this.#embedsSecret(key) ? MASK : key,
        this.#isSecret(key) ? MASK : this.redact(item, depth + 1),
      ]),
    );
  }

  #isSecret(key: string): boolean {
    const squashed = squash(key);
    return (
      this.#short.has(squashed) ||
      this.#long.some((name) => squashed.includes(name)) ||
      wordsOf(key).some((word) => this.#short.has(word))
    );
  }

  /** JSON or a query string inside a string, such as `{"token":"…"}` or `?token=…`. */
  #embedsSecret(text: string): boolean {
    for (const { index } of text.matchAll(/=|["']\s{0,8}:/g)) {
      const before = text.slice(Math.max(0, index - 64), index);
      if (this.#isSecret(before.split(/[\s&?;,{"'=]+(?=.)/).at(-1) ?? '')) return true;
    }
    return false;
  }
}
