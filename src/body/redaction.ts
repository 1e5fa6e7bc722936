import { isObject } from '../support/awaitable.js';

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

  /** Masks a freshly parsed value in place, and returns it. What is nested too deeply is cut off. */
  redact(body: unknown): unknown {
    // Keys repeat, in the items of an array. The memory lasts for one body, since clients fill it.
    const verdicts = new Map<string, boolean>();
    const isSecret = (key: string): boolean => {
      let verdict = verdicts.get(key);
      if (verdict === undefined) verdicts.set(key, (verdict = this.#isSecret(key)));
      return verdict;
    };
    return mask(body, isSecret, 0);
  }

  #isSecret(key: string): boolean {
    const squashed = squash(key);
    return (
      this.#short.has(squashed) ||
      this.#long.some((name) => squashed.includes(name)) ||
      wordsOf(key).some((word) => this.#short.has(word))
    );
  }
}

function mask(value: unknown, isSecret: (key: string) => boolean, depth: number): unknown {
  if (typeof value === 'string') return embedsSecret(value, isSecret) ? MASK : value;
  if (!isObject(value)) return value;
  if (depth >= MAX_DEPTH) return '[too deep]';
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++)
      value[index] = mask(value[index], isSecret, depth + 1);
    return value;
  }
  const keys = Object.keys(value);
  // Each key is the object's own, so assigning to "__proto__" sets no prototype.
  for (const key of keys) value[key] = isSecret(key) ? MASK : mask(value[key], isSecret, depth + 1);
  // Apart, or a value that moves to a key still to come would be masked again.
  for (const key of keys) {
    if (!embedsSecret(key, isSecret)) continue;
    value[MASK] = value[key];
    Reflect.deleteProperty(value, key);
  }
  return value;
}

/** JSON or a query string inside a string, such as `{"token":"…"}` or `?token=…`. */
function embedsSecret(text: string, isSecret: (key: string) => boolean): boolean {
  if (!text.includes('=') && !text.includes(':')) return false;
  // Every run of name characters matches, with or without the sign after it, so nothing is read twice.
  for (const [, name, sign] of text.matchAll(/([^\s&?;,{"'=]+)(=|["']\s{0,8}:)?/g)) {
    if (sign && isSecret(name!.slice(-64))) return true;
  }
  return false;
}
