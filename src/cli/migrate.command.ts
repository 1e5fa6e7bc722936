import { readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import type { Options } from './arguments.js';
import { CommandError } from './command-error.js';
import { diffOf } from './migrate/diff.js';
import { type FileChange, refuseDirtyTree, writeAll } from './migrate/files.js';
import { prepareMigration } from './migrate/migration.js';
import { outcomeText } from './migrate/outcome-text.js';
import { applicationsIn } from './project/configs.js';
import type { Project } from './project/project.js';
import { findPackage } from './project/typescript.js';
import { readProject, type Surroundings } from './read-project.js';
import { buildReport } from './report/report.js';
import { count, placeText } from './report/wording.js';
import { type Paint, paintFor } from './terminal.js';
import { OWN_PACKAGE } from './values/value.js';

interface Manifest {
  readonly version?: string;
  readonly dependencies?: Partial<Record<string, string>>;
  readonly peerDependencies?: Partial<Record<string, string>>;
}

/** Returns the exit code. With `--dry-run` only the diff goes to stdout, so that it can be piped. */
export function migrate(surroundings: Surroundings, options: Options): number {
  const { cwd, env, stdout, stderr, home } = surroundings;
  const audit = readProject(surroundings, options, true);
  const { project } = audit.analysis.graph;
  refuseSyntaxErrors(project);
  const migration = prepareMigration(audit);
  const { changes } = migration;
  const folder = dirname(audit.configs[0]!);
  const tooOld = changes.length > 0 && unsupportedNest(folder, cwd, home);
  refuseSharedFiles(changes, audit.configs, cwd);

  const isDry = options['dry-run'] === true;
  if (isDry) stdout.write(diffText(changes, project, paintFor(stdout, env)));
  else if (changes.length > 0) {
    if (tooOld) throw new CommandError(`${tooOld} Nothing was changed.`);
    if (!options['allow-dirty']) refuseDirtyTree(cwd);
    writeAll(changes);
  }

  const output = isDry ? stderr : stdout;
  const lines = outcomeText(migration, buildReport(audit), project, paintFor(output, env));
  if (changes.length === 0) lines.push('There is nothing to change.');
  else lines.push(`${isDry ? 'Would change' : 'Changed'} ${count(changes.length, 'file')}.`);
  if (tooOld) lines.push(tooOld);
  const missing = [OWN_PACKAGE, 'class-validator', 'class-transformer'].filter(
    (name) => !findPackage(name, folder),
  );
  if (changes.length > 0 && missing.length > 0)
    lines.push(`The changed code needs: npm install ${missing.join(' ')}`);
  output.write(`${lines.join('\n')}\n`);
  return 0;
}

function diffText(changes: readonly FileChange[], project: Project, paint: Paint): string {
  const colours: Partial<Record<string, Paint['red']>> = { '+': paint.green, '-': paint.red };
  return changes
    .flatMap(({ fileName, text, edits }) => diffOf(project.pathOf(fileName), text, edits))
    .map((line) => colours[line[0]!]?.(line) ?? line)
    .join('');
}

function refuseSyntaxErrors(project: Project): void {
  const errors = project.syntaxErrors().map((each) => `  ${placeText(each)}  ${each.message}\n`);
  if (errors.length === 0) return;
  throw new CommandError(
    `A file cannot be parsed, so nothing was changed:\n${errors.join('')}Correct it, and run this again.`,
  );
}

/** In a monorepo, an application that was not read may depend on the scope of a shared library. */
function refuseSharedFiles(
  changes: readonly FileChange[],
  configs: readonly string[],
  cwd: string,
): void {
  const isInside = (path: string): boolean =>
    configs.some((config) => !relative(dirname(config), path).startsWith('..'));
  const shared = changes.find(({ fileName }) => !isInside(fileName));
  if (!shared) return;
  for (let root = cwd; ; root = dirname(root)) {
    const unread = applicationsIn(root).find((config) => !isInside(config));
    if (unread) {
      throw new CommandError(
        `${shared.fileName} would change, and ${unread} may use it too, so nothing was changed.\n` +
          `Run migrate in ${root} without --project, which reads every application.`,
      );
    }
    if (!relative(root, shared.fileName).startsWith('..') || root === dirname(root)) return;
  }
}

/** Says so, if the project's Nest is older than this package runs on. */
function unsupportedNest(folder: string, cwd: string, home: string): string | undefined {
  const installed = findPackage('@nestjs/core', folder);
  const version = installed
    ? manifestIn(installed).version
    : (manifestIn(folder).dependencies ?? manifestIn(cwd).dependencies)?.['@nestjs/core'];
  const range = manifestIn(home).peerDependencies?.['@nestjs/core'];
  const majorOf = (text = ''): number => Number(/\d+/.exec(text)?.[0]);
  if (!(majorOf(version) < majorOf(range))) return undefined;
  return `The project has Nest ${version}, and ${OWN_PACKAGE} needs ${range}. Upgrade Nest first.`;
}

export function manifestIn(folder: string): Manifest {
  try {
    return JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) as Manifest;
  } catch {
    return {};
  }
}
