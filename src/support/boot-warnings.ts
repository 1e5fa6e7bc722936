import { ScopeError } from './errors.js';
import { logger } from './log.js';

/** Reports a doubtful set-up that could be meant. With the `strict` option, it fails the boot. */
export class BootWarnings {
  readonly #given = new Set<string>();

  constructor(private readonly strict: boolean) {}

  /** `message` names the class, the cause and the fix. */
  add(message: string): void {
    if (this.strict) throw new ScopeError(`${message}\nThe strict option makes this an error.`);
    if (!this.#given.has(message)) logger.warn(message);
    this.#given.add(message);
  }
}
