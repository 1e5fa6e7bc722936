/** A bean's place among the others. Beans that inject each other in a circle share one. */
export interface Rank {
  /** The ranks of the nearest beans that it injects, directly or through singletons. */
  readonly uses: ReadonlySet<Rank>;
}

export interface Ranked {
  readonly bean: { readonly rank: Rank };
}

/** The instances of one rank that are to be disposed. */
interface Group<T> {
  readonly instances: T[];
  readonly users: Group<T>[];
  usersPlaced: boolean;
}

/**
 * Orders instances, given oldest first, for disposal: newest first, except that a bean goes before
 * whatever it injects. Beans are built on first use, so what is injected is often the newer one.
 * It visits each bean and each injection once.
 */
export function disposalOrder<T extends Ranked>(instances: readonly T[]): readonly T[] {
  if (instances.length < 2) return instances;
  const groups = new Map<Rank, Group<T>>();
  const groupOf = (rank: Rank): Group<T> => {
    let group = groups.get(rank);
    if (group) return group;
    groups.set(rank, (group = { instances: [], users: [], usersPlaced: false }));
    return group;
  };
  const newestFirst = instances.toReversed();
  for (const instance of newestFirst) groupOf(instance.bean.rank).instances.push(instance);
  // This also reaches the groups that it adds: beans with no instance, which link those with one.
  for (const [rank, group] of groups) for (const used of rank.uses) groupOf(used).users.push(group);

  const ordered = new Set<T>();
  const placeUsersOf = (group: Group<T>): void => {
    if (group.usersPlaced) return;
    group.usersPlaced = true;
    for (const user of group.users) {
      placeUsersOf(user);
      for (const instance of user.instances.splice(0)) ordered.add(instance);
    }
  };
  for (const instance of newestFirst) {
    placeUsersOf(groupOf(instance.bean.rank));
    ordered.add(instance);
  }
  return [...ordered];
}

/** Whether injection leads from `user` to `used`, however indirectly, and not back. */
export function outranks(user: Rank, used: Rank): boolean {
  const reached = new Set(user.uses);
  for (const rank of reached) for (const next of rank.uses) reached.add(next);
  return reached.has(used);
}
