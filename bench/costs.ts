import { askOnce } from './child.js';
import { median, printTable } from './report.js';

export interface Runtime {
  readonly path: string;
  readonly title: string;
}

export async function reportCalls({ path, title }: Runtime): Promise<void> {
  const rows: string[][] = [];
  let direct: number | undefined;
  for (const variant of ['direct', 'ours', 'nestjs-cls proxy']) {
    const { nanoseconds, bytes } = await askOnce<{ nanoseconds: number; bytes: number }>(
      'calls.child.js',
      path,
      variant,
    );
    direct ??= nanoseconds;
    rows.push([
      variant,
      nanoseconds.toFixed(1),
      (nanoseconds / direct).toFixed(0),
      bytes.toFixed(1),
    ]);
  }
  printTable([`A method call, ${title}`, 'ns', 'times a direct call', 'bytes allocated'], rows);
}

export async function reportGrowth({ path, title }: Runtime): Promise<void> {
  const row = (name: string, small: number, large: number): string[] => [
    name,
    small.toFixed(2),
    large.toFixed(2),
    (large / small).toFixed(1),
  ];
  const boot = async (routes: number, withModule: boolean): Promise<number> => {
    const times: number[] = [];
    while (times.length < 5)
      times.push(await askOnce<number>('growth.child.js', path, 'boot', routes, withModule));
    return median(times);
  };
  const [small, large] = await askOnce<[number[], number[]]>(
    'growth.child.js',
    path,
    'body',
    [100_000, 1_000_000],
  );
  printTable(
    [`Growth, ${title}`, 'ms', 'ms at ten times the size', 'ratio'],
    [
      row('boot, 100 routes and beans', await boot(100, true), await boot(1000, true)),
      row('the same boot without the module', await boot(100, false), await boot(1000, false)),
      row('filling each line of 100 kB', small[0]!, large[0]!),
      row('redacting 100 kB', small[1]!, large[1]!),
      row('JSON.parse of the same', small[2]!, large[2]!),
    ],
  );
}
