import { ScopeLocal } from '../../index.js';
import { type EntityManager, PERSISTING_METHODS } from '../../internals/orm/typeorm.js';
import type { QueryRoute } from '../engine/transaction-adapter.js';

/** One running `save()`, `remove()`, `softRemove()` or `recover()`, with all that its subscribers do. */
export class Save {
  static readonly #running = new ScopeLocal<Save>();
  readonly #outer = Save.current;
  #wrote = false;
  #over = false;
  /** What it first made its runner's `data`: the option of that name, if it was given one. */
  data: object | undefined;

  static get current(): Save | undefined {
    const save = Save.#running.get();
    return save && !save.#over ? save : undefined;
  }

  noteWrite(): void {
    this.#wrote = true;
    this.#outer?.noteWrite();
  }

  /** Joins the route's transaction. A failure dooms that only if it leaves a part of the writes behind. */
  async join(route: QueryRoute, name: string, persist: () => Promise<unknown>): Promise<unknown> {
    let harmless: { error: unknown } | undefined;
    const result = await route.join(name, () =>
      this.run(persist).catch((error: unknown) => {
        if (this.#wrote) throw error;
        harmless = { error };
      }),
    );
    if (harmless) throw harmless.error;
    return result;
  }

  async run(persist: () => Promise<unknown>): Promise<unknown> {
    try {
      return await Save.#running.run(this, persist);
    } finally {
      this.#over = true;
    }
  }
}

/** Keeps each save of `manager` whole. TypeORM leaves that to a transaction that is already there. */
export function routeSaves(
  manager: EntityManager,
  current: () => QueryRoute<{ data: object }> | undefined,
): void {
  for (const method of PERSISTING_METHODS) {
    const original = manager[method];
    const name = `TypeORM's ${method}()`;
    manager[method] = (...args): Promise<unknown> => {
      const route = current();
      const persist = (): Promise<unknown> => original.apply(manager, args);
      if (!route) return persist();
      const save = new Save();
      if (route.inTransaction) return save.join(route, name, persist);
      // On one connection, a subscriber that uses a repository would wait for the save that called it.
      return route.join(name, () =>
        save.run(persist).finally(() => {
          if (save.data) route.connection!.data = save.data;
        }),
      );
    };
  }
}
