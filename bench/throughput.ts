import { setTimeout as sleep } from 'node:timers/promises';
import type { Adapter } from './apps/start-app.js';
import { type Child, startChild } from './child.js';
import { checkAnswers, requestFor, type Workload } from './workloads.js';

// The servers share a core, so these are seconds for each of them. A process keeps its luck with the
// compiler for as long as it runs, so many short launches tell more than a few long ones. With less
// warming up, V8 is still compiling.
const WARM_UP = 4;
const MEASURED = 1;

export const CONTROL = 'control';

interface Usage {
  cpu: number;
  requests: number;
}

export interface Throughput {
  /** For each variant and launch, the baseline's cost per request over the variant's. */
  readonly shares: Record<string, number[]>;
  /** The baseline's cost per request in each launch: microseconds, or thousands of instructions. */
  readonly baseline: number[];
}

/** All servers share one core and are loaded at once from another, so noise hits them alike. */
export async function measureThroughput(
  workload: Workload,
  node: string,
  adapter: Adapter,
  launches: number,
  databaseUrl?: string,
): Promise<Throughput> {
  const [baselineVariant, ...others] = workload.variants;
  const variants = [baselineVariant!, baselineVariant!, ...others];
  const names = [CONTROL, ...others];
  const result: Throughput = {
    shares: Object.fromEntries(names.map((name) => [name, []])),
    baseline: [],
  };
  for (let launch = 0; launch < launches; launch++) {
    const servers = variants.map(() => startChild('server.child.js', { node, core: 0 }));
    const loader = startChild('load.child.js', { core: 1 });
    try {
      const ports = await Promise.all(
        servers.map((server, index) =>
          server.ask<number>('start', adapter, variants[index], databaseUrl),
        ),
      );
      await Promise.all(ports.map((port, index) => checkAnswers(workload, variants[index]!, port)));
      const [warmUp, measured] = [WARM_UP * servers.length, MEASURED * servers.length];
      const duration = Math.ceil(warmUp + measured + 0.5);
      const loading = loader.ask<number>('load', ports, requestFor(workload, 'acme'), duration);
      await sleep(warmUp * 1000);
      const [baseline, ...costs] = await sample(servers, measured);
      result.baseline.push(baseline!);
      costs.forEach((cost, index) => result.shares[names[index]!]!.push(baseline! / cost));
      const failures = await loading;
      if (failures > 0) throw new Error(`${failures} requests failed under load.`);
    } finally {
      for (const child of [...servers, loader]) child.stop();
    }
  }
  return result;
}

/** Each server's CPU time per request, over the next `seconds`. */
async function sample(servers: readonly Child[], seconds: number): Promise<number[]> {
  const read = (): Promise<Usage[]> =>
    Promise.all(servers.map((server) => server.ask<Usage>('usage')));
  const before = await read();
  await sleep(seconds * 1000);
  return (await read()).map(
    ({ cpu, requests }, index) => (cpu - before[index]!.cpu) / (requests - before[index]!.requests),
  );
}
