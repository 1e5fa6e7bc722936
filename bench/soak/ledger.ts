export interface Ledger {
  built: number;
  /** By the kind of bean: built, and not disposed yet. */
  undisposed: Record<string, number>;
  /** What went wrong where no client could see it. */
  faults: string[];
}

export const ledger: Ledger = { built: 0, undisposed: {}, faults: [] };

export function fault(description: string): void {
  if (ledger.faults.length < 10) ledger.faults.push(description);
}

export abstract class Counted {
  #disposed = false;

  constructor(private readonly owner: unknown) {
    ledger.built++;
    ledger.undisposed[new.target.name] = (ledger.undisposed[new.target.name] ?? 0) + 1;
  }

  read(): unknown {
    if (this.#disposed) fault(`a ${this.constructor.name} was used after its disposal`);
    return this.owner;
  }

  onScopeDestroy(): void {
    if (this.#disposed) fault(`a ${this.constructor.name} was disposed twice`);
    this.#disposed = true;
    ledger.undisposed[this.constructor.name]!--;
  }
}
