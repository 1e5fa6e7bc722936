import { dirname, resolve } from 'node:path';
import type { Options } from './arguments.js';
import { type Audit, runChecks } from './checks/run-checks.js';
import { CommandError } from './command-error.js';
import { Graph } from './graph/graph.js';
import { findConfigs } from './project/configs.js';
import { Project } from './project/project.js';
import { loadTypeScript } from './project/typescript.js';
import { type Output, printable, Progress } from './terminal.js';

/** What the command takes from its process. */
export interface Surroundings {
  readonly cwd: string;
  readonly env: NodeJS.ProcessEnv;
  readonly stdout: Output;
  readonly stderr: Output;
  /** The folder of this package. */
  readonly home: string;
}

/** Finds the project and a compiler for it, builds the graph and runs every check. */
export function readProject(
  { cwd, env, stderr, home }: Surroundings,
  options: Options,
  withTests: boolean,
): Audit & { readonly configs: readonly string[] } {
  const configs = findConfigs(cwd, options.project);
  loadTypeScript({
    named: options.typescript && resolve(cwd, options.typescript),
    folders: [...configs.map((config) => dirname(config)), cwd, home],
    path: env.PATH,
  });
  const progress = new Progress(stderr);
  try {
    const project = new Project({ root: cwd, configs, withTests, onFile: progress.onFile });
    progress.step(`Following the modules in ${project.files.length} files`);
    const graph = new Graph(project);
    progress.step(`Checking ${graph.contextual.size} providers`);
    const audit = runChecks(graph);
    progress.end();
    for (const note of project.notes) stderr.write(`Note: ${printable(note)}\n`);
    if (graph.applications.length > 0 || project.syntaxErrors().length > 0)
      return { ...audit, configs };
    throw new CommandError(
      `Found no Nest module in ${configs.join(', ')}. Name the application's tsconfig with --project.`,
    );
  } finally {
    progress.end();
  }
}
