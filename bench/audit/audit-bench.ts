// npm run bench:audit -- [--rounds N]
//
// Compares the command with `tsc --noEmit` on the same generated projects. It measures CPU time,
// user and system, which other work on the machine disturbs less than it does the wall clock.
import { spawnSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { cpus } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { median, printTable, withRange } from '../report.js';
import { writeProject } from './large-project.js';

const SIZES = [1000, 10_000];
const BIN = resolve('dist/esm/cli/bin.js');
const COMMANDS = {
  'tsc --noEmit': [resolve('node_modules/typescript/bin/tsc'), '--noEmit'],
  audit: [BIN, 'audit'],
  'migrate --dry-run': [BIN, 'migrate', '--dry-run'],
};

const { values } = parseArgs({ options: { rounds: { type: 'string', default: '3' } } });
const rounds = Number(values.rounds);
if (!Number.isInteger(rounds) || rounds < 1)
  throw new Error('--rounds takes a whole number above 0.');

function cpuSecondsOf(args: readonly string[], cwd: string, mustPrint: string): number {
  const reporter = new URL('report-cpu.js', import.meta.url).href;
  const { status, output } = spawnSync(process.execPath, ['--import', reporter, ...args], {
    cwd,
    stdio: ['ignore', 'pipe', 'pipe', 'pipe'],
    encoding: 'utf8',
    maxBuffer: Infinity,
  });
  const printed = `${output[1]}${output[2]}`;
  if (status !== 0 || !printed.includes(mustPrint))
    throw new Error(`${args.join(' ')} failed:\n${printed.slice(-2000)}`);
  return Number(output[3]);
}

/** For each command, its time in each round. The commands take turns. */
function measure(files: number): number[][] {
  // Inside the checkout, so that the project finds Nest's types.
  const root = join('.cache', `audit-bench-${files}`);
  rmSync(root, { recursive: true, force: true });
  writeProject(root, files);
  const perRequest = ((files * 3) / 5 + 1).toLocaleString('en');
  const times = Object.values(COMMANDS).map((): number[] => []);
  for (let round = 0; round < rounds; round++)
    for (const [index, args] of Object.values(COMMANDS).entries())
      times[index]!.push(cpuSecondsOf(args, root, args[0] === BIN ? perRequest : ''));
  rmSync(root, { recursive: true });
  return times;
}

console.log(
  `${cpus()[0]?.model}, Node ${process.versions.node}. CPU time: medians, with the range.`,
);
const results = SIZES.map(measure);
printTable(
  ['', ...SIZES.flatMap((size) => [`${size} files, s`, 'share of tsc']), 'growth'],
  Object.keys(COMMANDS).map((name, index) => [
    name,
    ...results.flatMap((times) => [
      withRange(times[index]!, 1),
      withRange(times[index]!.map((time, round) => time / times[0]![round]!)),
    ]),
    (median(results[1]![index]!) / median(results[0]![index]!)).toFixed(1),
  ]),
);
