import { endedFor, type SessionSettings } from './session-options.js';

const MOST_REMEMBERED = 100_000;

/** The sessions that this process has lately seen destroyed, bounded in number and age. */
export class EndedKeys {
  /** When each may be forgotten, soonest first. */
  readonly #until = new Map<string, number>();
  readonly #listeners = new Map<string, Set<() => void>>();

  constructor(private readonly settings: SessionSettings) {}

  has(key: string): boolean {
    return (this.#until.get(key) ?? 0) > performance.now();
  }

  add(key: string): void {
    const now = performance.now();
    this.#until.delete(key);
    for (const [oldest, until] of this.#until) {
      if (until > now && this.#until.size < MOST_REMEMBERED) break;
      this.#until.delete(oldest);
    }
    this.#until.set(key, now + endedFor(this.settings));
    for (const listener of this.#listeners.get(key) ?? []) listener();
  }

  /** Calls `listener` if that session is destroyed. Call the result, once, to stop listening. */
  onEnd(key: string, listener: () => void): () => void {
    const listeners = this.#listeners.get(key) ?? new Set();
    this.#listeners.set(key, listeners.add(listener));
    return () => {
      listeners.delete(listener);
      if (listeners.size === 0) this.#listeners.delete(key);
    };
  }
}
