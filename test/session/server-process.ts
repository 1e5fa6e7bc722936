import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { clientFor } from '../support/client.js';

const root = fileURLToPath(new URL('../..', import.meta.url));

/** Transpiles the source and the server fixture, so that Node runs them with no build. */
export function buildServer() {
  mkdirSync(join(root, '.cache'), { recursive: true });
  const directory = mkdtempSync(join(root, '.cache', 'session-server-'));
  const sources = readdirSync(join(root, 'src'), { recursive: true, encoding: 'utf8' })
    .filter((name) => /(?<!\.d)\.ts$/.test(name))
    .map((name) => join('src', name));
  const compilerOptions = {
    module: ts.ModuleKind.ESNext,
    target: ts.ScriptTarget.ES2023,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
  };
  for (const name of [
    ...sources,
    'test/fixtures/session-server.ts',
    'test/fixtures/session-library.ts',
  ]) {
    const target = join(directory, name.replace(/\.ts$/, '.js'));
    mkdirSync(dirname(target), { recursive: true });
    writeFileSync(target, ts.transpile(readFileSync(join(root, name), 'utf8'), compilerOptions));
  }
  return {
    entry: join(directory, 'test/fixtures/session-server.js'),
    remove: () => rmSync(directory, { recursive: true, force: true }),
  };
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
