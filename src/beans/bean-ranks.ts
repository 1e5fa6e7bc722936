import type { ProviderNode } from '../internals/nest/container.js';
import { definitionOf } from './bean-definition.js';
import type { Container } from './container.js';
import type { Rank } from './store/disposal-order.js';

interface Placed {
  readonly rank: Rank;
  /** What injecting the provider means: its own rank if it is a bean, else the ranks that it uses. */
  readonly leadsTo: Iterable<Rank>;
}

/** Works out, once for each provider, which beans must be disposed before which. */
export class BeanRanks {
  readonly #placed = new Map<ProviderNode, Placed>();
  /** The providers whose circle is not known yet, each with its position in `#path`. */
  readonly #open = new Map<ProviderNode, number>();
  readonly #path: ProviderNode[] = [];

  constructor(private readonly container: Container) {}

  of(node: ProviderNode): Rank {
    if (!this.#placed.has(node)) this.#visit(node);
    return this.#placed.get(node)!.rank;
  }

  /** Tarjan's search for circles. Returns the earliest open position that `node` leads back to. */
  #visit(node: ProviderNode): number {
    const position = this.#path.push(node) - 1;
    this.#open.set(node, position);
    let earliest = position;
    for (const next of this.container.neighboursOf(node)) {
      if (this.#placed.has(next)) continue;
      earliest = Math.min(earliest, this.#open.get(next) ?? this.#visit(next));
    }
    if (earliest === position) this.#place(this.#path.splice(position));
    return earliest;
  }

  #place(circle: readonly ProviderNode[]): void {
    const injected = circle.flatMap((node) => this.container.neighboursOf(node));
    const uses = new Set(injected.flatMap((node) => [...(this.#placed.get(node)?.leadsTo ?? [])]));
    const rank = { uses };
    const placed = { rank, leadsTo: circle.some(definitionOf) ? [rank] : uses };
    for (const node of circle) {
      this.#open.delete(node);
      this.#placed.set(node, placed);
    }
  }
}
