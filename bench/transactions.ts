// npm run bench:transactions -- [--seconds 35] [--node path/to/node]
import { parseArgs } from 'node:util';
import { startChild } from './child.js';
import { median, printTable } from './report.js';
import { startPostgres } from './transactions/postgres.js';
import type { Cost, VariantName } from './transactions/variant.child.js';

const NAMES: VariantName[] = [
  'by hand',
  'control',
  'ours',
  '@nestjs-cls/transactional',
  'by hand, in a bare AsyncLocalStorage',
];
const WARM_UP = 15_000;
/** Short turns, so that a change in the machine's load hits every variant alike. */
const PER_TURN = 200;

const { values } = parseArgs({
  options: { seconds: { type: 'string', default: '35' }, node: { type: 'string' } },
});
const seconds = Number(values.seconds);
if (!(seconds >= 1 && seconds <= 3600)) throw new Error('--seconds takes 1 to 3600.');

function withQuartiles(shares: readonly number[]): string {
  const sorted = shares.toSorted((a, b) => a - b);
  const [low, high] = [0.25, 0.75].map((part) =>
    sorted[Math.floor(sorted.length * part)]!.toFixed(2),
  );
  return `${median(shares).toFixed(2)} (${low}–${high})`;
}

const postgres = await startPostgres();
const children = NAMES.map(() =>
  startChild('transactions/variant.child.js', { node: values.node }),
);
try {
  await Promise.all(
    children.map(async (child, index) => {
      await child.ask('start', NAMES[index], postgres.urlOf('postgres'), `variant${index}`);
      await child.ask('measure', WARM_UP);
    }),
  );
  const rounds: Cost[][] = [];
  for (const end = Date.now() + seconds * 1000; Date.now() < end;) {
    const round: Cost[] = [];
    for (const turn of NAMES.keys()) {
      const index = (turn + rounds.length) % NAMES.length;
      round[index] = await children[index]!.ask<Cost>('measure', PER_TURN);
    }
    rounds.push(round);
  }

  console.log(
    `A transaction of three queries, through TypeORM on PostgreSQL. ${rounds.length} rounds.`,
  );
  console.log(
    'A share is of the hand-written speed in the same round: the median and the quartiles.',
  );
  const share = (index: number, kind: keyof Cost): string =>
    withQuartiles(rounds.map((round) => round[0]![kind] / round[index]![kind]));
  printTable(
    ['variant', 'share by the clock', "share by Node's CPU time", 'µs of CPU'],
    NAMES.map((name, index) => [
      name,
      share(index, 'elapsed'),
      share(index, 'cpu'),
      median(rounds.map((round) => round[index]!.cpu)).toFixed(0),
    ]),
  );
} finally {
  for (const child of children) child.stop();
  await postgres.close();
}
