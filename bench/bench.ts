// npm run bench -- [get] [query] [cache] [pipeline] [calls] [growth] [--node PATH]... [--adapter NAME]
//   [--variant NAME]... [--launches N] [--chart FILE] [--instructions]
import { execFileSync, spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { ADAPTERS } from './apps/start-app.js';
import { drawChart } from './chart.js';
import { canPin, hasWrk } from './child.js';
import { reportCalls, reportGrowth, type Runtime } from './costs.js';
import { measureInstructions } from './instructions.js';
import { median, printTable, withError } from './report.js';
import { measureThroughput, type Throughput } from './throughput.js';
import { startPostgres } from './transactions/postgres.js';
import { type Workload, workloads } from './workloads.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    node: { type: 'string', multiple: true, default: [process.execPath] },
    adapter: { type: 'string', multiple: true, default: [...ADAPTERS] },
    variant: { type: 'string', multiple: true },
    launches: { type: 'string', default: '5' },
    chart: { type: 'string' },
    instructions: { type: 'boolean', default: false },
  },
});

const reports = { calls: reportCalls, growth: reportGrowth };
const allParts = [...Object.keys(workloads), ...Object.keys(reports)];
const countable = allParts.filter((part) => workloads[part]?.every(({ queries }) => !queries));
const offered = values.instructions ? countable : allParts;
const parts = positionals.length > 0 ? positionals : offered;
const adapters = ADAPTERS.filter((adapter) => values.adapter.includes(adapter));
const launches = Number(values.launches);
if (parts.some((part) => !offered.includes(part)))
  throw new Error(`The parts are: ${offered.join(', ')}.`);
if (adapters.length === 0) throw new Error(`The adapters are: ${ADAPTERS.join(', ')}.`);
if (values.instructions && spawnSync('valgrind', ['--version']).error)
  throw new Error('--instructions needs valgrind.');
if (!Number.isInteger(launches) || launches < 1)
  throw new Error('--launches takes a whole number above 0.');

const versions = values.node.map((path) =>
  execFileSync(path, ['--version']).toString().trim().slice(1),
);
const runtimes = values.node.map((path, index): Runtime => ({
  path,
  title: `Node ${versions[index]!.split('.')[0]}`,
}));

/** The baseline, and the variants that were asked for. */
function chosenOf({ variants, ...workload }: Workload): Workload {
  const chosen = (name: string, index: number): boolean =>
    index === 0 || (values.variant?.includes(name) ?? true);
  return { ...workload, variants: variants.filter(chosen) };
}

async function reportThroughput(workload: Workload, databaseUrl?: string): Promise<void> {
  const columns: { title: string; result: Throughput }[] = [];
  for (const { path, title } of runtimes) {
    for (const adapter of adapters) {
      const result = values.instructions
        ? await measureInstructions(workload, path, adapter)
        : await measureThroughput(workload, path, adapter, launches, databaseUrl);
      columns.push({ title: `${title} ${adapter === 'express' ? 'Express' : 'Fastify'}`, result });
    }
  }
  const names = Object.keys(columns[0]!.result.shares);
  printTable(
    [`${workload.title}: share of "${workload.variants[0]}"`, ...columns.map(({ title }) => title)],
    [
      ...names.map((name) => [
        name,
        ...columns.map(({ result }) => withError(result.shares[name]!)),
      ]),
      [
        `baseline, ${values.instructions ? 'thousand instructions' : 'µs'} per request`,
        ...columns.map(({ result }) => median(result.baseline).toFixed(0)),
      ],
    ],
  );
  if (values.chart && workload.title === 'GET') writeFileSync(values.chart, drawChart(columns));
}

const method = values.instructions
  ? 'Instructions outside the kernel, counted by callgrind.'
  : `Load from ${hasWrk() ? 'wrk' : 'autocannon'}. Means over launches, with their standard errors.`;
console.log(
  `${cpus().length} cores of ${cpus()[0]?.model}, Node ${versions.join(' and ')}. ${method}`,
);
if (!canPin && !values.instructions)
  console.log('Processes are not pinned (that needs taskset and two cores), so expect more noise.');
for (const part of parts) {
  // Under valgrind, the large bodies would take hours.
  for (const workload of workloads[part]?.slice(0, values.instructions ? 1 : undefined) ?? []) {
    const postgres = workload.queries ? await startPostgres() : undefined;
    await reportThroughput(chosenOf(workload), postgres?.urlOf('postgres')).finally(
      postgres?.close,
    );
  }
  if (part === 'calls' || part === 'growth')
    for (const runtime of runtimes) await reports[part](runtime);
}
