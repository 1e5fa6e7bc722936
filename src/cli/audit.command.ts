import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { Options } from './arguments.js';
import { CommandError } from './command-error.js';
import { readProject, type Surroundings } from './read-project.js';
import { pageOf } from './report/page.js';
import { buildReport } from './report/report.js';
import { detailsText, summaryText } from './report/text.js';
import { paintFor } from './terminal.js';

/** Returns the exit code. The summary comes last, so that it is what stays on the screen. */
export function audit(surroundings: Surroundings, options: Options): number {
  const { cwd, env, stdout, stderr } = surroundings;
  const report = buildReport(readProject(surroundings, options, false));
  if (options.html) writePage(resolve(cwd, options.html), pageOf(report));
  if (options.json) stdout.write(`${JSON.stringify(report, undefined, 2)}\n`);
  else {
    const paint = paintFor(stdout, env);
    const details = options.summary ? [] : detailsText(report, paint);
    stdout.write(`${[...details, ...summaryText(report, paint)].join('\n').trimEnd()}\n`);
  }
  if (options.html) stderr.write(`Wrote ${options.html}\n`);
  return options.strict && report.sources.length + report.findings.length > 0 ? 1 : 0;
}

function writePage(path: string, page: string): void {
  try {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, page);
  } catch (error) {
    throw new CommandError(`The page cannot be written to ${path}: ${(error as Error).message}`);
  }
}
