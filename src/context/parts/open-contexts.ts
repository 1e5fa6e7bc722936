import type { Lifetime } from './lifetime.js';

/** The open contexts of an application. A list through their lifetimes costs a request less than a Set. */
export class OpenContexts {
  #newest: Lifetime | undefined;

  get isEmpty(): boolean {
    return this.#newest === undefined;
  }

  add(lifetime: Lifetime): void {
    lifetime.older = this.#newest;
    if (this.#newest) this.#newest.newer = lifetime;
    this.#newest = lifetime;
  }

  delete(lifetime: Lifetime): void {
    const { older, newer } = lifetime;
    if (older) older.newer = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
    lifetime.older = lifetime.newer = undefined;
  }

  /** Those that a shutdown waits for, newest first. */
  delayingShutdown(): Lifetime[] {
    const found: Lifetime[] = [];
    for (let each = this.#newest; each; each = each.older) {
      if (each.owner.delaysShutdown) found.push(each);
    }
    return found;
  }
}
