import type { Context } from '../context.js';

/** The open contexts of an application. A list through the contexts costs a request less than a Set. */
export class OpenContexts {
  #newest: Context | undefined;

  add(context: Context): void {
    context.older = this.#newest;
    if (this.#newest) this.#newest.newer = context;
    this.#newest = context;
  }

  delete(context: Context): void {
    const { older, newer } = context;
    if (older) older.newer = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
    context.older = context.newer = undefined;
  }

  *[Symbol.iterator](): Iterator<Context> {
    for (let context = this.#newest; context; context = context.older) yield context;
  }
}
