// npm run bench -- [get] [cache] [pipeline] [calls] [growth] [--node PATH]... [--adapter NAME]
//   [--launches N] [--chart FILE]
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { ADAPTERS } from './apps/start-app.js';
import { drawChart } from './chart.js';
import { canPin, hasWrk } from './child.js';
import { reportCalls, reportGrowth, type Runtime } from './costs.js';
import { median, printTable, withRange } from './report.js';
import { measureThroughput, type Throughput } from './throughput.js';
import { type Workload, workloads } from './workloads.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    node: { type: 'string', multiple: true, default: [process.execPath] },
    adapter: { type: 'string', multiple: true, default: [...ADAPTERS] },
    launches: { type: 'string', default: '1' },
    chart: { type: 'string' },
  },
});

const reports = { calls: reportCalls, growth: reportGrowth };
const allParts = [...Object.keys(workloads), ...Object.keys(reports)];
const parts = positionals.length > 0 ? positionals : allParts;
const adapters = ADAPTERS.filter((adapter) => values.adapter.includes(adapter));
const launches = Number(values.launches);
if (parts.some((part) => !allParts.includes(part)))
  throw new Error(`The parts are: ${allParts.join(', ')}.`);
if (adapters.length === 0) throw new Error(`The adapters are: ${ADAPTERS.join(', ')}.`);
if (!Number.isInteger(launches) || launches < 1)
  throw new Error('--launches takes a whole number above 0.');

const versions = values.node.map((path) =>
  execFileSync(path, ['--version']).toString().trim().slice(1),
);
const runtimes = values.node.map((path, index): Runtime => ({
  path,
  title: `Node ${versions[index]!.split('.')[0]}`,
}));

async function reportThroughput(workload: Workload): Promise<void> {
  const columns: { title: string; result: Throughput }[] = [];
  for (const { path, title } of runtimes) {
    for (const adapter of adapters) {
      const result = await measureThroughput(workload, path, adapter, launches);
      columns.push({ title: `${title} ${adapter === 'express' ? 'Express' : 'Fastify'}`, result });
    }
  }
  const names = Object.keys(columns[0]!.result.shares);
  printTable(
    [`${workload.title}: share of "${workload.variants[0]}"`, ...columns.map(({ title }) => title)],
    [
      ...names.map((name) => [
        name,
        ...columns.map(({ result }) => withRange(result.shares[name]!)),
      ]),
      [
        'baseline, µs per request',
        ...columns.map(({ result }) => median(result.baseline).toFixed(0)),
      ],
    ],
  );
  if (values.chart && workload.title === 'GET') writeFileSync(values.chart, drawChart(columns));
}

console.log(
  `${cpus().length} cores of ${cpus()[0]?.model}, Node ${versions.join(' and ')}. Load from ${hasWrk() ? 'wrk' : 'autocannon'}. Medians, with the range.`,
);
if (!canPin)
  console.log('Processes are not pinned (that needs taskset and two cores), so expect more noise.');
for (const part of parts) {
  for (const workload of workloads[part] ?? []) await reportThroughput(workload);
  if (part === 'calls' || part === 'growth')
    for (const runtime of runtimes) await reports[part](runtime);
}
