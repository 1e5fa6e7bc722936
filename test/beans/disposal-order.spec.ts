import fc from 'fast-check';
import { expect, it } from 'vitest';
import { DEFINITION } from '../../src/beans/bean-definition.js';
import { BeanRanks } from '../../src/beans/bean-ranks.js';
import { disposalOrder } from '../../src/beans/store/disposal-order.js';
import { times } from '../support/signals.js';

it('puts each bean before all that it injects, through singletons, unbuilt beans and circles', () => {
  const index = fc.nat(7);
  const providers = fc.array(
    fc.record({ isBean: fc.boolean(), injects: fc.array(index, { maxLength: 2 }) }),
    { minLength: 8, maxLength: 8 },
  );
  const property = fc.property(providers, fc.array(index), (specs, built) => {
    const nodes: any[] = specs.map(({ isBean }, at) => ({
      at,
      metatype: isBean ? { [DEFINITION]: {} } : null,
    }));
    const neighboursOf = ({ at }: any) => specs[at]!.injects.map((next) => nodes[next]);
    const ranks = new BeanRanks({ neighboursOf } as any);
    const reaches = (from: number, to: number) => {
      const reached = new Set([from]);
      for (const at of reached) for (const next of specs[at]!.injects) reached.add(next);
      return reached.has(to);
    };
    const instances = built
      .filter((at) => specs[at]!.isBean)
      .map((at, age) => ({ at, age, bean: { rank: ranks.of(nodes[at]) } }));
    const order = disposalOrder(instances);
    expect(order.toSorted((a, b) => a.age - b.age)).toEqual(instances);
    for (const [position, { at: first, age }] of order.entries()) {
      for (const later of order.slice(position + 1)) {
        if (!reaches(later.at, first)) continue;
        // Only within a circle may a user come later, and there the newest goes first.
        expect([reaches(first, later.at), later.age < age]).toEqual([true, true]);
      }
    }
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

it.each([
  ['unrelated', () => []],
  ['that all inject the first', (ranks: any[]) => ranks.slice(0, 1)],
  ['in one chain', (ranks: any[]) => ranks.slice(-1)],
])('orders 1,000 classes, %s, with a few looks at each', (_name, pick) => {
  let looks = 0;
  const ranks: any[] = [];
  const instances = times(1000, () => {
    const uses = new Set<any>(pick(ranks));
    const rank = {
      get uses() {
        return (looks++, uses);
      },
    };
    ranks.push(rank);
    return {
      get bean() {
        return (looks++, { rank });
      },
    };
  });
  expect(disposalOrder(instances.toReversed())).toHaveLength(1000);
  expect(looks).toBeLessThanOrEqual(4000);
});
