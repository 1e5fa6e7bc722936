import { dependentsIn, type Report } from './report.js';

export interface Branch {
  readonly id: number;
  readonly depth: number;
  readonly parent: number | undefined;
  readonly isLast: boolean;
  /** How many of its dependents are drawn elsewhere. */
  readonly elsewhere: number;
}

/**
 * The spreading as trees, one for each source, in the order in which they are drawn. Each provider
 * is drawn once: by its shortest path from the worst source that reaches it.
 */
export function spreadTrees({ sources, providers }: Report): Branch[][] {
  const dependents = dependentsIn(providers);
  const taken = new Set(sources.map(({ id }) => id));
  const children = providers.map((): number[] => []);
  return sources.map(({ id: root }) => {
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
      branches.push({ ...next, elsewhere: dependents[id]!.length - own.length });
      for (const [index, child] of own.toReversed().entries())
        pending.push({ id: child, depth: depth + 1, parent: id, isLast: index === 0 });
    }
    return branches;
  });
}
