const USUAL_SECRETS = `
  password passwd passphrase passcode pass pwd pw secret token jwt authorization auth credential
  cookie sessionId signature otp totp pin apiKey accessKey privateKey signingKey encryptionKey
  cardNumber cardNum cardCode ccNumber creditCard securityCode cvv cvc ssn
`
  .trim()
  .split(/\s+/);

/** Secrets only as whole words, since they also start harmless names, such as `cardNote`. */
const USUAL_PAIRS = ['cardno', 'cardpan'];

/** A name this short is a secret only as a word of its own: `pin`, but not `shipping`. */
const SHORT_NAME = 4;

/** Longer text is not a name, and is not joined to other names. */
export const LONGEST_NAME = 64;

/** Words that wrap a subject and add nothing to it: `cardDetails` is about a card. */
const FILLERS = new Set(['data', 'detail', 'info', 'input', 'attribute', 'item', 'value']);

/** The last word of a field that names another, as `name` does in `{ name, value }`. */
const LABEL_WORDS = new Set(
  'name key k id field path pointer header param parameter property attribute label type'.split(
    ' ',
  ),
);

/** The last word of the field that such a label is about. */
const VALUE_WORDS = new Set(
  'value val v content text data answer default from to old new before after'.split(' '),
);

/** What one key or name says about the value under it. */
export interface Name {
  readonly secret: boolean;
  /** Its part in a pair such as `{ name: 'password', value }`. */
  readonly role: 'label' | 'value' | undefined;
  /** The ways in which it could start a secret name that a key inside it ends: `card`. */
  readonly starts: readonly string[];
  /** The ways in which it could end one: `number`. */
  readonly ends: readonly string[];
  /** It has no subject of its own, as `data` and `0`, so what is inside it belongs to its parent. */
  readonly transparent: boolean;
}

const squash = (name: string): string => name.toLowerCase().replace(/[^\p{L}\p{N}]/gu, '');
const singular = (word: string): string => word.replace(/(?<=[^s])s$/, '');

function wordsOf(key: string): string[] {
  return key
    .replace(/(\p{Ll})(\p{Lu})|(\p{Lu})(\p{Lu}\p{Ll})/gu, '$1$3 $2$4')
    .toLowerCase()
    .split(/\P{L}+/u)
    .filter((word) => word !== '');
}

/** Knows the names of secrets, whatever their case and separators. */
export class SecretNames {
  readonly #all: Set<string>;
  readonly #long: string[];
  /** Every beginning of a secret name. */
  readonly #beginnings = new Set<string>();

  constructor(moreSecrets: readonly string[]) {
    const names = [...USUAL_SECRETS, ...moreSecrets].map((name) => squash(name.normalize('NFKC')));
    this.#all = new Set([...names, ...USUAL_PAIRS]);
    this.#long = names.filter((name) => name.length > SHORT_NAME);
    for (const name of this.#all)
      for (let end = 2; end < name.length; end++) this.#beginnings.add(name.slice(0, end));
  }

  /** A reader for one body. Keys repeat, so it remembers them; clients choose them, so not for longer. */
  reader(): NameReader {
    const known = new Map<string, Name>();
    return {
      read: (key): Name => {
        let name = known.get(key);
        if (!name) known.set(key, (name = this.#read(key.normalize('NFKC'))));
        return name;
      },
      isSecretIn: (starts, { secret, ends }) =>
        secret || starts.some((start) => ends.some((end) => this.#all.has(start + end))),
    };
  }

  #read(key: string): Name {
    const all = this.#all;
    const squashed = squash(key);
    const words = wordsOf(key);
    const stems = words.map(singular);
    const subject = stems.filter((word) => !FILLERS.has(word));
    const last = stems.at(-1) ?? '';
    return {
      secret:
        all.has(squashed) ||
        this.#long.some((name) => squashed.includes(name)) ||
        words.some((word, index) => all.has(word) || all.has(stems[index]!)) ||
        subject.some((word, index) => index > 0 && all.has(subject[index - 1]! + word)),
      role: LABEL_WORDS.has(last) ? 'label' : VALUE_WORDS.has(last) ? 'value' : undefined,
      starts: [subject.at(-1) ?? '', squashed].filter((start) => this.#beginnings.has(start)),
      ends: [stems[0] ?? '', squashed].filter((end) => end !== '' && end.length <= LONGEST_NAME),
      transparent: subject.length === 0,
    };
  }
}

export interface NameReader {
  read(this: void, key: string): Name;
  /** Whether `name` is a secret, alone or inside something with those `starts`. */
  isSecretIn(this: void, starts: readonly string[], name: Name): boolean;
}
