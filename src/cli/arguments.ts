import { parseArgs } from 'node:util';
import { CommandError } from './command-error.js';

export const HELP = `Shows where Scope.REQUEST spreads in a Nest project, and moves the project off it.
It reads the source, and runs none of it.

Usage
  nestjs-spring-scopes audit     Prints what is per-request, why, and what that breaks
  nestjs-spring-scopes migrate   Moves what it can prove safe, and lists the rest

Options of both
  -p, --project PATH   A tsconfig, or its folder. By default each application here is read
  --typescript DIR     The TypeScript package to read with: version 4.9, 5 or 6
  -h, --help           Prints this text
  -v, --version        Prints the version

Options of audit
  --summary            Prints only the summary
  --json               Prints the report as JSON
  --html FILE          Also writes a page with the graph
  --strict             Exits with 1 on any request-scoped provider or finding

Options of migrate
  --dry-run            Prints the diff, and changes nothing
  --allow-dirty        Writes even if the git tree has changes that are not committed

Exit codes
  0  Done
  1  --strict found something
  2  The command could not run, and changed nothing
`;

const OPTIONS = {
  project: { type: 'string', short: 'p' },
  typescript: { type: 'string' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
  summary: { type: 'boolean' },
  json: { type: 'boolean' },
  html: { type: 'string' },
  strict: { type: 'boolean' },
  'dry-run': { type: 'boolean' },
  'allow-dirty': { type: 'boolean' },
} as const;

type Name = keyof typeof OPTIONS;

export type Options = {
  readonly [K in Name]?: (typeof OPTIONS)[K]['type'] extends 'string' ? string : boolean;
};

const OWN_OPTIONS: Record<'audit' | 'migrate', readonly Name[]> = {
  audit: ['summary', 'json', 'html', 'strict'],
  migrate: ['dry-run', 'allow-dirty'],
};

export function parseArguments(args: readonly string[]): {
  command: 'audit' | 'migrate' | 'help' | 'version';
  options: Options;
} {
  const refuse = (message: string): never => {
    throw new CommandError(`${message}\nRun nestjs-spring-scopes --help for the usage.`);
  };
  let parsed: { values: Options; positionals: string[] };
  try {
    parsed = parseArgs({ args: [...args], options: OPTIONS, allowPositionals: true });
  } catch (error) {
    return refuse(`${(error as Error).message.split(/\.\s/)[0]}.`);
  }
  const { values: options, positionals } = parsed;
  const [command, extra] = positionals;
  if (options.help || command === 'help') return { command: 'help', options };
  if (options.version) return { command: 'version', options };
  if (command !== 'audit' && command !== 'migrate')
    return refuse(`${command ? `There is no command "${command}". ` : ''}Choose audit or migrate.`);
  if (extra !== undefined) refuse(`"${extra}" is not an option. Name a project with --project.`);
  const other = command === 'audit' ? 'migrate' : 'audit';
  const foreign = OWN_OPTIONS[other].find((name) => options[name] !== undefined);
  if (foreign) refuse(`--${foreign} is an option of ${other}, and not of ${command}.`);
  const blank = Object.entries(options).find(([, value]) => value === '');
  if (blank) refuse(`--${blank[0]} needs a value.`);
  return { command, options };
}
