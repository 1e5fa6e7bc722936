import fc from 'fast-check';
import { currentTransaction, runInTransaction } from 'nestjs-spring-scopes/transactions';
import { expect, it } from 'vitest';
import { turns } from '../../support/signals.js';
import type { Kit } from '../support/kits.js';
import { ignore, refuse, start } from '../support/start.js';

type Kind = 'required' | 'nested' | 'requiresNew' | 'notSupported' | 'own';

interface Call {
  kind: Kind;
  steps: Step[];
  /** Its steps run under `Promise.all`, so one that fails leaves the others running. */
  parallel: boolean;
  ending: 'return' | 'throw' | 'setRollbackOnly';
}

interface Step {
  action: Call | 'write' | 'failing query';
  delay: number;
  caught: boolean;
}

function trees(kinds: Kind[]) {
  const weighted = <T>(...values: T[]) => fc.constantFrom(...values);
  const call = (depth: number): fc.Arbitrary<Call> => {
    const query = weighted<Step['action']>(...Array(9).fill('write'), 'failing query');
    const action = depth === 0 ? query : fc.oneof(query, call(depth - 1));
    const step = fc.record({
      action,
      delay: weighted(0, 0, 1, 8),
      caught: weighted(true, true, false),
    });
    return fc.record({
      kind: weighted(...kinds),
      steps: fc.array(step, { minLength: 1, maxLength: 3 }),
      parallel: fc.boolean(),
      ending: weighted<Call['ending']>(
        ...Array(5).fill('return'),
        'throw',
        'throw',
        'setRollbackOnly',
      ),
    });
  };
  return call(3);
}

/**
 * Runs a tree, and notes only what its code could see: which writes and calls resolved. From that it
 * says what must be stored, which is every write that resolved within calls that all resolved.
 */
class Run {
  readonly pending: Promise<unknown>[] = [];
  readonly writes: { name: string; within: { kept: boolean }[] }[] = [];
  #names = 0;

  constructor(private readonly app: Awaited<ReturnType<typeof start>>) {}

  get surviving() {
    return this.writes.filter(({ within }) => within.every(({ kept }) => kept));
  }

  async call(call: Call, outer: { kept: boolean }[]) {
    // Outside a transaction, an ORM's own call is not joined by the client.
    const kind = call.kind === 'own' && outer.length === 0 ? 'required' : call.kind;
    const own = { kept: false };
    const inherited = kind === 'requiresNew' ? [] : outer;
    const within = kind === 'notSupported' ? [] : [...inherited, own];
    const asksForRollback = call.ending === 'setRollbackOnly' && within.length > 0;
    const work = async () => {
      if (call.parallel) await Promise.all(call.steps.map((step) => this.#step(step, within)));
      else for (const step of call.steps) await this.#step(step, within);
      if (call.ending === 'throw') refuse();
      if (asksForRollback) currentTransaction().setRollbackOnly();
    };
    await (kind === 'own'
      ? this.app.items.own(work)
      : runInTransaction(work, { propagation: kind }));
    own.kept = !asksForRollback;
  }

  #step({ action, delay, caught }: Step, within: { kept: boolean }[]) {
    const done = turns(delay).then(async (): Promise<unknown> => {
      if (typeof action === 'object') return this.call(action, within);
      if (action === 'failing query') return this.app.items.rows('SELECT nonsense');
      const name = `w${this.#names++}`;
      await this.app.add(name);
      this.writes.push({ name, within });
    });
    this.pending.push(done.catch(ignore));
    return caught ? done.catch(ignore) : done;
  }
}

export function randomTrees(kit: Kit) {
  it('stores exactly the writes of the calls that resolved', async () => {
    const app = await start(kit, { poolSize: 45 });
    const kinds: Kind[] = ['required', 'required', 'nested', 'nested'];
    if (kit.pooled) kinds.push('requiresNew', 'notSupported');
    if (kit.hasOwnTransactions) kinds.push('own');
    const seen = { kept: 0, undone: 0 };

    const property = fc.asyncProperty(trees(kinds), async (tree) => {
      await app.items.rows('DELETE FROM items');
      const run = new Run(app);
      await run.call(tree, []).catch(ignore);
      for (const step of run.pending) await step;

      expect(await app.stored()).toEqual(run.surviving.map(({ name }) => name).sort());
      seen.kept += run.surviving.length;
      seen.undone += run.writes.length - run.surviving.length;
    });
    const { TREES = 120, SEED = 17 } = process.env;
    await fc.assert(property, { numRuns: Number(TREES), seed: Number(SEED) });

    expect(Math.min(seen.kept, seen.undone)).toBeGreaterThan(20);
  });
}
