// npm run soak -- [--requests 1000000] [--seed 1]
import { parseArgs } from 'node:util';
import { type Adapter, ADAPTERS } from './apps/start-app.js';
import { startChild } from './child.js';
import { reportMemory } from './soak/memory.js';
import type { Ledger } from './soak/ledger.js';
import { Traffic } from './soak/traffic.js';

const STAGES = 10;
/** Code is still being compiled in the stages before this one. */
const FIRST_STEADY_STAGE = 3;
const ALLOWED_GROWTH = 3 * 2 ** 20;

const { values } = parseArgs({
  options: {
    requests: { type: 'string', default: '1000000' },
    seed: { type: 'string', default: '1' },
  },
});
const [requests, seed] = [Number(values.requests), Number(values.seed)];
if (!Number.isInteger(requests) || requests < 2000 || requests > 1e8)
  throw new Error('--requests takes 2000 to 100000000.');
if (!Number.isInteger(seed)) throw new Error('--seed takes a whole number.');

const mebibytes = (bytes: number): string => (bytes / 2 ** 20).toFixed(1);

/** Gives what went wrong. */
async function soak(adapter: Adapter, count: number): Promise<string[]> {
  const server = startChild('soak/server.child.js');
  const traffic = new Traffic(await server.ask<number>('start', adapter), seed);
  try {
    const heaps: number[] = [];
    while (heaps.length < STAGES) {
      await traffic.send(Math.ceil(count / STAGES));
      if (traffic.faults.length > 0) return traffic.faults;
      const { heap, faults } = await server.ask<{ heap: number; faults: string[] }>('rest');
      if (faults.length > 0) return faults;
      heaps.push(heap);
    }
    const { built, undisposed, faults } = await server.ask<Ledger>('finish');
    console.log(
      `${adapter}: ${traffic.sent} requests, ${traffic.aborted} aborted, ${built} beans built; ` +
        `heap in MiB after each tenth: ${heaps.map(mebibytes).join(' ')}`,
    );
    const growth = heaps.at(-1)! - heaps[FIRST_STEADY_STAGE]!;
    if (growth > ALLOWED_GROWTH) faults.push(`the heap grew by ${mebibytes(growth)} MiB`);
    for (const [kind, left] of Object.entries(undisposed))
      if (left !== 0) faults.push(`${left} of ${kind} were not disposed`);
    return faults;
  } finally {
    traffic.close();
    server.stop();
  }
}

for (const adapter of ADAPTERS) {
  const faults = await soak(adapter, requests / ADAPTERS.length);
  if (faults.length === 0) continue;
  console.error(`The soak failed on ${adapter}:\n${faults.slice(0, 10).join('\n')}`);
  process.exit(1);
}
await reportMemory();
console.log('\nThe soak passed.');
