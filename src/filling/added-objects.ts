import { isDeepStrictEqual } from 'node:util';
import { quietly } from '../support/awaitable.js';
import { ScopeError } from '../support/errors.js';
import { isBlank } from './body-filler.js';

/** Once this many texts were found in a body, the rest count as found, which keeps the pass linear. */
const MOST_SEARCHES = 32;

/**
 * Watches the objects that a pipe has put where the body had nothing. One may be the client's data,
 * moved, or an entity that the pipe has loaded. To rewrite the owner of an entity would defeat a
 * check of it, so a value that the body does not hold is refused.
 */
export class AddedObjects {
  #sent: string | undefined;
  readonly #found = new Set<string>();

  constructor(private readonly body: unknown) {}

  /** Throws unless the `field` of a `type`, which has `held`, may be given `value`. */
  checkChange(type: string, field: string, held: unknown, value: unknown): void {
    if (isBlank(held) || isDeepStrictEqual(held, value)) return;
    const sent = (this.#sent ??= quietly(() => JSON.stringify(this.body)) ?? '');
    const text = quietly(() => JSON.stringify(held).replace(/^"|"$/g, ''));
    if (text !== undefined && this.#holds(sent, field) && this.#holds(sent, text)) return;
    throw new ScopeError(
      `A pipe has added an object of ${type} to the body whose "${field}" is not the server's ` +
        'value, and may be stored data.\nLoad it in the handler or with @Resolve(), or keep the ' +
        'rule on a DTO class of its own.',
    );
  }

  #holds(sent: string, text: string): boolean {
    if (this.#found.size >= MOST_SEARCHES || this.#found.has(text)) return true;
    return sent.includes(text) && Boolean(this.#found.add(text));
  }
}
