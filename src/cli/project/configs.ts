import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { CommandError } from '../command-error.js';
import { type TS, ts } from './typescript.js';

const CONFIG_NAMES = ['tsconfig.app.json', 'tsconfig.json', 'tsconfig.build.json'];
const WORKSPACE_FOLDERS = ['apps', 'packages', 'services'];
/** "No inputs were found" and an empty `files`, which are normal beside `references`. */
const EMPTY_CONFIG = new Set([18002, 18003]);
/** An `extends` that is not there, as in a project with no node_modules. */
const MISSING_BASE = new Set([5083, 6053]);

/** The tsconfig files to read: the named one, or those of the Nest applications in `root`. */
export function findConfigs(root: string, named: string | undefined): string[] {
  if (named !== undefined) {
    const path = resolve(root, named);
    const isFolder = statSync(path, { throwIfNoEntry: false })?.isDirectory();
    const config = isFolder ? configIn(path) : path;
    if (config && existsSync(config)) return [config];
    throw new CommandError(`There is no tsconfig at ${path}. Check the path after --project.`);
  }
  const applications = applicationsIn(root);
  const own = configIn(root);
  if (applications.length > 0) return own && hasMain(root) ? [own, ...applications] : applications;
  if (own) return [own];
  throw new CommandError(
    `There is no tsconfig.json in ${root}.\n` +
      'Run the command in the root of a Nest project, or name its tsconfig with --project.',
  );
}

/** The tsconfig of each application in a monorepo: Nest's own kind, Nx's, or a package workspace. */
export function applicationsIn(root: string): string[] {
  const listed = projectsOfNestCli(root);
  if (listed.length > 0) return listed;
  return WORKSPACE_FOLDERS.map((name) => join(root, name))
    .filter((folder) => statSync(folder, { throwIfNoEntry: false })?.isDirectory())
    .flatMap((folder) => readdirSync(folder).map((name) => join(folder, name)))
    .filter((folder) => existsSync(join(folder, 'nest-cli.json')) || hasMain(folder))
    .flatMap((folder) => configIn(folder) ?? []);
}

function hasMain(folder: string): boolean {
  const main = join(folder, 'src/main.ts');
  return existsSync(main) && readFileSync(main, 'utf8').includes('@nestjs/');
}

function configIn(folder: string): string | undefined {
  return CONFIG_NAMES.map((name) => join(folder, name)).find((file) => existsSync(file));
}

interface NestCliProject {
  root?: string;
  compilerOptions?: { tsConfigPath?: string };
}

function projectsOfNestCli(root: string): string[] {
  const file = join(root, 'nest-cli.json');
  if (!existsSync(file)) return [];
  let projects: Record<string, NestCliProject>;
  try {
    const text = readFileSync(file, 'utf8').replace(/^\uFEFF/, '');
    projects = (JSON.parse(text) as { projects?: typeof projects }).projects ?? {};
  } catch (error) {
    throw new CommandError(`${file} cannot be read: ${(error as Error).message}`);
  }
  return Object.values(projects)
    .flatMap(({ root: folder = '.', compilerOptions }) =>
      compilerOptions?.tsConfigPath
        ? join(root, compilerOptions.tsConfigPath)
        : (configIn(join(root, folder)) ?? []),
    )
    .filter((config) => existsSync(config));
}

export interface Sources {
  readonly files: string[];
  readonly options: TS.CompilerOptions;
  /** The options of each config, before they were joined. */
  readonly ownOptions: TS.CompilerOptions[];
  /** What was wrong with the configuration, but did not stop the reading. */
  readonly notes: string[];
}

/** Joins the configs and their references, so that a library that two applications share is read once. */
export function readConfigs(configs: readonly string[]): Sources {
  const notes: string[] = [];
  const parsed: TS.ParsedCommandLine[] = [];
  const queue = new Set(configs);
  for (const config of queue) {
    const each = parse(config, notes);
    if (each.fileNames.length > 0) parsed.push(each);
    for (const reference of each.projectReferences ?? []) {
      const path = ts.resolveProjectReferencePath(reference);
      if (existsSync(path)) queue.add(path);
    }
  }
  if (!parsed[0]) {
    throw new CommandError(
      `${configs.join(', ')} includes no source file. Name another tsconfig with --project.`,
    );
  }
  const files = [...new Set(parsed.flatMap(({ fileNames }) => fileNames))];
  const options = { ...parsed[0].options, paths: joinPaths(parsed) };
  return { files, options, ownOptions: parsed.map((each) => each.options), notes };
}

function joinPaths(parsed: readonly TS.ParsedCommandLine[]): TS.MapLike<string[]> {
  const joined: TS.MapLike<string[]> = {};
  for (const { options } of parsed) {
    const base = options.baseUrl ?? (options.pathsBasePath as string | undefined) ?? '.';
    for (const [alias, targets] of Object.entries(options.paths ?? {})) {
      const absolute = targets.map((target) => resolve(base, target));
      joined[alias] = [...new Set([...(joined[alias] ?? []), ...absolute])];
    }
  }
  return joined;
}

function parse(file: string, notes: string[]): TS.ParsedCommandLine {
  const textOf = ({ messageText }: TS.Diagnostic): string =>
    ts.flattenDiagnosticMessageText(messageText, ' ');
  const read = ts.readConfigFile(file, (path) => ts.sys.readFile(path));
  if (read.error) throw new CommandError(`${file} cannot be read: ${textOf(read.error)}`);
  const parsed = ts.parseJsonConfigFileContent(read.config, ts.sys, dirname(file), {}, file);
  for (const error of parsed.errors.filter(({ code }) => !EMPTY_CONFIG.has(code))) {
    const effect = MISSING_BASE.has(error.code) ? ' Its path aliases, if any, are unknown.' : '';
    notes.push(`${file}: ${textOf(error)}${effect}`);
  }
  return parsed;
}
