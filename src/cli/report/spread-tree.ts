import { dependentsIn, type Report, type SourceEntry } from './report.js';

export interface Branch {
  readonly id: number;
  /** Set if request scope starts here, which it may also do inside another source's tree. */
  readonly source: SourceEntry | undefined;
  readonly depth: number;
  readonly parent: number | undefined;
  readonly isLast: boolean;
  /** How many of its dependents are drawn elsewhere. */
  readonly elsewhere: number;
}

/**
 * The spreading as trees, in the order in which they are drawn. Each provider is drawn once: by its
 * shortest path from the worst source that reaches it.
 */
export function spreadTrees({ sources, providers }: Report): Branch[][] {
  const dependents = dependentsIn(providers);
  const taken = new Set<number>();
  const sourceById = new Map(sources.map((source) => [source.id, source]));
  const children = providers.map((): number[] => []);
  return sources.flatMap(({ id: root }) => {
    if (taken.has(root)) return [];
    taken.add(root);
    const queue = [root];
    for (const id of queue) {
      children[id] = dependents[id]!.filter((each) => !taken.has(each));
      for (const child of children[id]) {
        taken.add(child);
        queue.push(child);
      }
    }
    const branches: Branch[] = [];
    const pending = [{ id: root, depth: 0, parent: undefined as number | undefined, isLast: true }];
    for (let next = pending.pop(); next; next = pending.pop()) {
      const { id, depth } = next;
      const own = children[id]!;
      const elsewhere = dependents[id]!.length - own.length;
      branches.push({ ...next, source: sourceById.get(id), elsewhere });
      for (const [index, child] of own.toReversed().entries())
        pending.push({ id: child, depth: depth + 1, parent: id, isLast: index === 0 });
    }
    return [branches];
  });
}
