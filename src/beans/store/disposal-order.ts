import { type Awaitable, inTurn } from '../../support/awaitable.js';
import type { BeanEntry, StoredBean } from './bean-entry.js';

/**
 * Orders entries, given oldest first, for disposal: newest first, except that a bean goes before
 * whatever it depends on. Beans are built on first use, so a dependency is often the newer one.
 */
export function disposalOrder(entries: readonly BeanEntry[]): readonly BeanEntry[] {
  if (entries.length < 2) return entries;
  const newestFirst = entries.toReversed();
  const groups = new Map<StoredBean, BeanEntry[]>();
  for (const entry of newestFirst) {
    const group = groups.get(entry.bean);
    if (group) group.push(entry);
    else groups.set(entry.bean, [entry]);
  }
  const ordered = new Set<BeanEntry>();
  const place = (entry: BeanEntry): void => {
    for (const [bean, group] of groups) {
      if (!bean.dependsOn(entry.bean) || entry.bean.dependsOn(bean)) continue;
      groups.delete(bean);
      group.forEach(place);
    }
    ordered.add(entry);
  };
  newestFirst.forEach(place);
  return [...ordered];
}

export function disposeInOrder(
  entries: readonly BeanEntry[],
  dispose: (entry: BeanEntry) => unknown,
): Awaitable<void> {
  return inTurn(disposalOrder(entries), dispose);
}
