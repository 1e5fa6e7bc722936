import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { clientFor } from '../support/client.js';
import { transpiledCopy } from '../support/transpile.js';

/** Transpiles the source and the server fixture, so that Node runs them with no build. */
export function buildServer() {
  const { directory, remove } = transpiledCopy([
    'test/fixtures/session-server.ts',
    'test/fixtures/session-library.ts',
  ]);
  return { entry: join(directory, 'test/fixtures/session-server.js'), remove };
}

export async function startServer(entry: string, args: string[]) {
  const child = fork(entry, args, { execArgv: [] });
  const exited = once(child, 'exit');
  const [port] = await Promise.race([once(child, 'message'), exited]);
  if (child.exitCode !== null) throw new Error('The server process did not start.');
  return {
    ...clientFor(port),
    /** Call it before sending a request with `hold`. */
    holding: () => once(child, 'message'),
    proceed: () => child.send('proceed'),
    signal: (name: NodeJS.Signals) => child.kill(name),
    async kill() {
      child.kill('SIGKILL');
      await exited;
    },
  };
}
