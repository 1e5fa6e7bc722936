import { existsSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { delimiter, dirname, join, resolve } from 'node:path';
import type TS from 'typescript';
import { CommandError } from '../command-error.js';

export type { TS };

/** The compiler that reads the project. It is the project's own, so this package depends on none. */
export let ts: typeof TS;

export interface CompilerSearch {
  /** The folder that `--typescript` names. With it, nothing else is tried. */
  readonly named: string | undefined;
  /** Folders whose `node_modules` are tried, in order. */
  readonly folders: readonly string[];
  /** The PATH, where a global `tsc` or one from `npx -p` shows. */
  readonly path: string | undefined;
}

/** Sets `ts` to the first usable compiler. */
export function loadTypeScript(search: CompilerSearch): void {
  const refused: string[] = [];
  for (const folder of new Set(candidatesOf(search))) {
    const found = tryToLoad(folder);
    if (typeof found !== 'string') return void (ts = found);
    refused.push(`  ${folder} ${found}\n`);
  }
  throw new CommandError(
    'Found no TypeScript that can read the project. It takes version 4.9, 5 or 6.\n' +
      refused.join('') +
      "Install the project's dependencies. If they have no such version, put one beside the project:\n" +
      '  npm install --prefix ../typescript-6 typescript@6\n' +
      'and add --typescript ../typescript-6/node_modules/typescript to this command.',
  );
}

function candidatesOf({ named, folders, path = '' }: CompilerSearch): string[] {
  if (named !== undefined) return [resolve(named)];
  const installed = folders.flatMap((folder) => {
    // TypeScript 7 has no such API, but Nest's CLI brings an older one along.
    const nestCli = findPackage('@nestjs/cli', folder);
    return [findPackage('typescript', folder), nestCli && findPackage('typescript', nestCli)];
  });
  const onPath = path
    .split(delimiter)
    .map((folder) => join(folder, 'tsc'))
    .filter((file) => existsSync(file))
    .map((file) => findPackage('typescript', dirname(realpathSync(file))));
  return [...installed, ...onPath].filter((folder) => folder !== undefined);
}

/** The compiler in that folder, or why it is of no use. */
function tryToLoad(folder: string): typeof TS | string {
  const manifest = join(folder, 'package.json');
  if (!existsSync(manifest)) return 'is not a package.';
  const require = createRequire(manifest);
  try {
    const { version } = require(manifest) as { version?: string };
    const [major = 0, minor = 0] = String(version).split('.').map(Number);
    if (major < 4 || (major === 4 && minor < 9)) return `is version ${version}, which is too old.`;
    const compiler = (major > 6 ? {} : require(folder)) as Partial<typeof TS>;
    if (typeof compiler.createProgram === 'function') return compiler as typeof TS;
    return `is version ${version}, which lacks the compiler API that this command uses.`;
  } catch (error) {
    return `did not load: ${String(error).split('\n')[0]}`;
  }
}

/** The folder of an installed package, as Node finds it from `start`, whatever its `exports` say. */
export function findPackage(name: string, start: string): string | undefined {
  for (let folder = start; ; folder = dirname(folder)) {
    const candidate = join(folder, 'node_modules', name);
    if (existsSync(join(candidate, 'package.json'))) return realpathSync(candidate);
    if (dirname(folder) === folder) return undefined;
  }
}
