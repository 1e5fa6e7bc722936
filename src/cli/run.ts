import { HELP, parseArguments } from './arguments.js';
import { audit } from './audit.command.js';
import { CommandError } from './command-error.js';
import { manifestIn, migrate } from './migrate.command.js';
import type { Surroundings } from './read-project.js';
import { paintFor, printable } from './terminal.js';

/** Runs the command, and returns its exit code. */
export function run(args: readonly string[], surroundings: Surroundings): number {
  const { stdout, stderr, env, home } = surroundings;
  try {
    const { command, options } = parseArguments(args);
    if (command === 'audit') return audit(surroundings, options);
    if (command === 'migrate') return migrate(surroundings, options);
    stdout.write(command === 'help' ? HELP : `${manifestIn(home).version}\n`);
    return 0;
  } catch (error) {
    const message =
      error instanceof CommandError
        ? error.message
        : `The command failed, which is a fault of its own.\n${(error as Error).stack}`;
    stderr.write(`${paintFor(stderr, env).red(message.split('\n').map(printable).join('\n'))}\n`);
    return 2;
  }
}
