// A throwaway PostgreSQL server, for the benchmark and the tests.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';

/** Debian keeps the server's programs off the PATH. */
const DEBIAN = '/usr/lib/postgresql';

const programs = [
  ...(existsSync(DEBIAN) ? readdirSync(DEBIAN) : []).map((each) => join(DEBIAN, each, 'bin')),
  ...(process.env.PATH ?? '').split(delimiter),
].find((folder) => ['initdb', 'postgres'].every((name) => existsSync(join(folder, name))));

export const hasPostgres = programs !== undefined;

/** PostgreSQL refuses to run as root. */
function account(): { uid?: number; gid?: number } {
  if (process.getuid?.() !== 0) return {};
  const user = spawnSync('id', ['postgres']).status === 0 ? 'postgres' : 'nobody';
  const id = (flag: string): number => Number(execFileSync('id', [flag, user]));
  return { uid: id('-u'), gid: id('-g') };
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return port;
}

export interface Postgres {
  urlOf(database: string): string;
  close(this: void): Promise<void>;
}

/** Starts one on a free loopback port. It writes nothing through to the disk, and asks for no password. */
export async function startPostgres(): Promise<Postgres> {
  if (!programs) throw new Error('PostgreSQL is not installed. Run scripts/install-postgres.sh.');
  const cwd = mkdtempSync(join(tmpdir(), 'scopes-postgres-'));
  const { uid, gid } = account();
  if (uid !== undefined) chownSync(cwd, uid, gid!);
  const options = { cwd, uid, gid, env: { ...process.env, LC_ALL: 'C' } };
  const flags = ['--auth=trust', '--username=postgres', '--no-sync', '--encoding=UTF8'];
  execFileSync(join(programs, 'initdb'), [...flags, 'data'], options);

  const port = await freePort();
  const settings = ['-D', 'data', '-h', '127.0.0.1', '-p', String(port), '-k', '', '-F'];
  const server = spawn(join(programs, 'postgres'), settings, {
    ...options,
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const stop = (): void => void server.kill('SIGQUIT');
  process.once('exit', stop);
  const exited = once(server, 'exit');
  await new Promise<void>((resolve, reject) => {
    let output = '';
    const read = (chunk: Buffer): void => {
      if (!/ready to accept connections/.test((output += chunk))) return;
      server.stderr.off('data', read).resume();
      resolve();
    };
    server.stderr.on('data', read);
    exited.then(() => reject(new Error(`PostgreSQL did not start:\n${output}`)), reject);
  });

  return {
    urlOf: (database) => `postgres://postgres@127.0.0.1:${port}/${database}`,
    async close() {
      process.off('exit', stop);
      stop();
      await exited;
      rmSync(cwd, { recursive: true, force: true });
    },
  };
}
