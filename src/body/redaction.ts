import { isObject } from '../support/awaitable.js';
import { LONGEST_NAME, type Name, type NameReader, SecretNames } from './secret-names.js';
import { holdsSecret } from './secrets-in-text.js';

const MASK = '[redacted]';
const MAX_DEPTH = 64;

/** Masks the secrets in a parsed body, in time that is proportional to its size. */
export class Redactor {
  readonly #names: SecretNames;

  constructor(moreSecrets: readonly string[] = []) {
    this.#names = new SecretNames(moreSecrets);
  }

  /** Masks a freshly parsed value in place, and returns it. What is nested too deeply is cut off. */
  redact(body: unknown): unknown {
    return new Masking(this.#names.reader()).mask(body, [], 0);
  }
}

/** One walk through one body. `starts` comes from the name of the enclosing field. */
class Masking {
  constructor(private readonly names: NameReader) {}

  mask(value: unknown, starts: readonly string[], depth: number): unknown {
    if (typeof value === 'string') return holdsSecret(value, this.names) ? MASK : value;
    if (!isObject(value)) return value;
    if (depth >= MAX_DEPTH) return '[too deep]';
    if (Array.isArray(value)) this.#maskList(value, starts, depth + 1);
    else this.#maskFields(value, starts, depth + 1);
    return value;
  }

  /** A list may alternate names and values, as `['Cookie', …]` and `['run', '--token', …]` do. */
  #maskList(list: unknown[], starts: readonly string[], depth: number): void {
    const inPairs = list.length % 2 === 0;
    let label: Name | undefined;
    for (let index = 0; index < list.length; index++) {
      const item = list[index];
      list[index] = this.#maskUnder(label, item, starts, depth);
      const isLabel =
        typeof item === 'string' && ((inPairs && index % 2 === 0) || item.startsWith('--'));
      // An item such as `Cookie: a` has its value with it.
      label = isLabel && !/:./.test(item) ? this.#asName(item) : undefined;
    }
  }

  #maskFields(fields: Record<string, unknown>, starts: readonly string[], depth: number): void {
    const { read } = this.names;
    const keys = Object.keys(fields);
    const labels = this.#labelsIn(fields, keys, starts);
    // Each key is the object's own, so assigning to "__proto__" sets no prototype.
    for (const key of keys) {
      const name = read(key);
      const label = name.role === 'value' && !name.secret ? labels?.get(numberIn(key)) : undefined;
      fields[key] = this.#maskUnder(label ?? name, fields[key], starts, depth);
    }
    // Apart, or a value that moves to a key still to come would be masked again.
    for (const key of keys) {
      if (!holdsSecret(key, this.names)) continue;
      fields[MASK] = fields[key];
      Reflect.deleteProperty(fields, key);
    }
  }

  #maskUnder(
    name: Name | undefined,
    value: unknown,
    starts: readonly string[],
    depth: number,
  ): unknown {
    if (name && this.names.isSecretIn(starts, name)) return MASK;
    return this.mask(value, !name || name.transparent ? starts : name.starts, depth);
  }

  /**
   * The names that fields give to their neighbours, as in `{ name: 'password', value }` and JSON
   * Patch. A form has many such pairs side by side, told apart by a number: `fields[0][name]`.
   */
  #labelsIn(
    fields: Record<string, unknown>,
    keys: readonly string[],
    starts: readonly string[],
  ): Map<string, Name> | undefined {
    let labels: Map<string, Name> | undefined;
    for (const key of keys) {
      if (this.names.read(key).role !== 'label') continue;
      const number = numberIn(key);
      const given = fields[key];
      // A list is a form's repeated key, or a path such as ['card', 'number'].
      const texts = Array.isArray(given) ? given.filter((each) => typeof each === 'string') : [];
      for (const text of [given, ...texts, texts.join('.')]) {
        const label = this.#asName(text);
        if (!label) continue;
        const secret = this.names.isSecretIn(starts, label);
        if (secret || (label.starts.length > 0 && !labels?.has(number)))
          (labels ??= new Map()).set(number, label);
      }
    }
    return labels;
  }

  /** Undefined for a value that could not be the name of a field, as `Database:Password` can. */
  #asName(value: unknown): Name | undefined {
    if (typeof value !== 'string' || /[=?&]|:[/\s]./.test(value)) return undefined;
    const isPath = !/\s/.test(value);
    return isPath || value.length <= LONGEST_NAME ? this.names.read(value) : undefined;
  }
}

function numberIn(key: string): string {
  return key.match(/\d+/g)?.join() ?? '';
}
