import { expect } from 'vitest';
import { times, turns } from '../../support/signals.js';
import { names, overlappingUnits, UNITS } from './overlapping-units.js';

export const ISOLATED = {
  seen: Object.fromEntries(names.map((name) => [name, { notes: [name], disposals: 0 }])),
  contexts: UNITS,
  disposals: times(UNITS, () => 1),
};

/** The test that every transport takes: 200 overlapping units, each with its own bean, each disposed once. */
export function isolationTest() {
  const { Tracked, work, report } = overlappingUnits();
  async function verify() {
    const disposed = () => report().disposals.filter(Boolean).length;
    await expect.poll(disposed, { timeout: 25_000 }).toBe(UNITS);
    await turns();
    expect(report()).toEqual(ISOLATED);
  }
  return { Tracked, names, work, verify };
}
