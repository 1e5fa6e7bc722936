import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const hasRedis = spawnSync('redis-server', ['--version']).status === 0;

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as { port: number };
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** Starts a real Redis on a free loopback port. Its data survives `stop()` and `restart()`. */
export async function startRedis(moreArguments: string[] = []) {
  const port = await freePort();
  const directory = mkdtempSync(join(tmpdir(), 'scopes-redis-'));
  let server: ChildProcess;

  async function restart() {
    const settings = [
      '--port',
      String(port),
      '--bind',
      '127.0.0.1',
      '--dir',
      directory,
      '--save',
      '3600 1',
    ];
    server = spawn('redis-server', [...settings, ...moreArguments], {
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    let output = '';
    await new Promise<void>((resolve, reject) => {
      server.stdout!.on('data', (chunk) => /Ready to accept/.test((output += chunk)) && resolve());
      server.once('exit', () => reject(new Error(`redis-server did not start:\n${output}`)));
    });
  }

  async function stop() {
    if (server.exitCode !== null || server.signalCode !== null) return;
    server.kill('SIGCONT');
    server.kill();
    await once(server, 'exit');
  }

  await restart();
  return {
    port,
    url: `redis://127.0.0.1:${port}`,
    stop,
    restart,
    signal: (name: NodeJS.Signals) => server.kill(name),
    async close(this: void) {
      await stop();
      rmSync(directory, { recursive: true, force: true });
    },
  };
}
