import { RequestContextHolder } from 'nestjs-spring-scopes';
import { barrier, times, turns } from '../../support/signals.js';
import { trackedBean } from '../../support/tracked-bean.js';

export const UNITS = 200;

export const names = times(UNITS, (index) => `unit-${index}`);

/** Work that overlaps 200 times, and a record of what each unit saw. It also runs in a worker thread. */
export function overlappingUnits() {
  const { Tracked, disposals } = trackedBean();
  const together = barrier(UNITS);
  const seen: Record<string, unknown> = {};
  const contexts = new Set<unknown>();
  return {
    Tracked,
    /** What each unit does, given the bean's proxy. */
    async work(this: void, bean: any, name: string) {
      bean.notes.push(name);
      await together();
      await turns(1);
      contexts.add(RequestContextHolder.current());
      seen[name] = { notes: [...bean.notes], disposals: bean.disposals };
      return name;
    },
    report: () => ({ seen, contexts: contexts.size, disposals: disposals() }),
  };
}
