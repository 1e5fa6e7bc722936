import { deepStrictEqual } from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Adapter } from './apps/start-app.js';
import { type Child, startChild } from './child.js';
import type { LoadRequest } from './load.child.js';
import type { Workload } from './workloads.js';

// The servers share a core, so these are seconds for each of them. A round must be long enough to
// hold several full garbage collections.
const WARM_UP = 4;
const ROUND = 1.7;
const ROUNDS = 3;

const CONTROL = 'control';

interface Usage {
  cpu: number;
  requests: number;
}

export interface Throughput {
  /** For each variant and round, the baseline's CPU time per request over the variant's. */
  readonly shares: Record<string, number[]>;
  /** The baseline's CPU time per request in each round, in microseconds. */
  readonly baseline: number[];
}

const requestFor = ({ body }: Workload, tenant: string): LoadRequest =>
  body === undefined
    ? { method: 'GET', headers: { 'x-tenant': tenant } }
    : { method: 'POST', body, headers: { 'x-tenant': tenant, 'content-type': 'application/json' } };

async function checkAnswers(workload: Workload, variant: string, port: number): Promise<void> {
  const check = async (tenant: string): Promise<void> => {
    const response = await fetch(`http://127.0.0.1:${port}/`, requestFor(workload, tenant));
    deepStrictEqual(
      await response.json(),
      workload.expected(tenant),
      `"${variant}" gave a wrong answer.`,
    );
  };
  await Promise.all(['a', 'b', 'c'].map(check));
}

/**
 * All servers share one core and are loaded at once from another, so noise hits them alike. Each
 * launch starts them afresh, since a process keeps its luck with the compiler.
 */
export async function measureThroughput(
  workload: Workload,
  node: string,
  adapter: Adapter,
  launches: number,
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
        servers.map((server, index) => server.ask<number>('start', adapter, variants[index])),
      );
      await Promise.all(ports.map((port, index) => checkAnswers(workload, variants[index]!, port)));
      const [warmUp, round] = [WARM_UP * servers.length, ROUND * servers.length];
      const duration = Math.ceil(warmUp + ROUNDS * round) + 2;
      const loading = loader.ask<number>('load', ports, requestFor(workload, 'acme'), duration);
      await sleep(warmUp * 1000);
      for (const [baseline, ...costs] of await sample(servers, round)) {
        result.baseline.push(baseline!);
        costs.forEach((cost, index) => result.shares[names[index]!]!.push(baseline! / cost));
      }
      const failures = await loading;
      if (failures > 0) throw new Error(`${failures} requests failed under load.`);
    } finally {
      for (const child of [...servers, loader]) child.stop();
    }
  }
  return result;
}

/** For each round, each server's CPU time per request. */
async function sample(servers: readonly Child[], seconds: number): Promise<number[][]> {
  const read = (): Promise<Usage[]> =>
    Promise.all(servers.map((server) => server.ask<Usage>('usage')));
  const costs: number[][] = [];
  for (let before = await read(); costs.length < ROUNDS;) {
    await sleep(seconds * 1000);
    const after = await read();
    costs.push(
      after.map(
        ({ cpu, requests }, index) =>
          (cpu - before[index]!.cpu) / (requests - before[index]!.requests),
      ),
    );
    before = after;
  }
  return costs;
}
