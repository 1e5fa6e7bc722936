import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type { Adapter } from './apps/start-app.js';
import { startChild } from './child.js';
import { CONTROL, type Throughput } from './throughput.js';
import { checkAnswers, requestFor, type Workload } from './workloads.js';

const WARM_UP = 30_000;
const COUNTED = 10_000;

// V8 compiles and collects on the one thread, and sizes its heap by no clock, so that runs agree.
const STEADY = [
  '--single-threaded',
  '--no-memory-reducer',
  '--min-semi-space-size=16',
  '--max-semi-space-size=16',
  '--initial-old-space-size=1024',
];

/** Shares by instructions, with the baseline in thousands. It runs one server on each core. */
export async function measureInstructions(
  workload: Workload,
  node: string,
  adapter: Adapter,
): Promise<Throughput> {
  const [first, ...others] = workload.variants;
  const waiting = [first!, first!, ...others].entries();
  const counts: number[] = [];
  const work = async (): Promise<void> => {
    for (const [index, variant] of waiting)
      counts[index] = await countInstructions(workload, variant, node, adapter);
  };
  await Promise.all(Array.from({ length: availableParallelism() }, work));
  const [baseline, ...costs] = counts;
  const shares = [CONTROL, ...others].map((name, index) => [name, [baseline! / costs[index]!]]);
  return {
    shares: Object.fromEntries(shares) as Throughput['shares'],
    baseline: [baseline! / 1000],
  };
}

/** The instructions that a warm server runs for one request, outside the kernel, by callgrind. */
async function countInstructions(
  workload: Workload,
  variant: string,
  node: string,
  adapter: Adapter,
): Promise<number> {
  const directory = mkdtempSync(join(tmpdir(), 'scopes-bench-'));
  const file = join(directory, 'counts');
  const server = startChild('server.child.js', {
    node,
    flags: STEADY,
    under: [
      'valgrind',
      '--quiet',
      '--tool=callgrind',
      '--instr-atstart=no',
      `--callgrind-out-file=${file}`,
    ],
  });
  const loader = startChild('load.child.js');
  const tell = (...words: string[]): Promise<unknown> =>
    promisify(execFile)('vgdb', [`--pid=${server.pid}`, ...words]);
  try {
    const port = await server.ask<number>('start', adapter, variant);
    const send = async (amount: number): Promise<void> => {
      const failures = await loader.ask<number>('send', port, requestFor(workload, 'acme'), amount);
      if (failures > 0) throw new Error(`${failures} requests failed under load.`);
    };
    await checkAnswers(workload, variant, port);
    await send(WARM_UP);
    await tell('instrumentation', 'on');
    await send(COUNTED);
    await tell('dump');
    return Number(/^totals: (\d+)/m.exec(readFileSync(`${file}.1`, 'latin1'))![1]) / COUNTED;
  } finally {
    server.stop();
    loader.stop();
    rmSync(directory, { recursive: true });
  }
}
