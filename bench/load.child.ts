import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { answer, hasWrk } from './child.js';

export interface LoadRequest {
  readonly method: string;
  readonly headers: Record<string, string>;
  readonly body?: string;
}

const CONNECTIONS = 32;

/** Each gives the number of requests that failed. */
async function viaWrk(
  url: string,
  { method, headers, body }: LoadRequest,
  seconds: number,
): Promise<number> {
  const directory = mkdtempSync(join(tmpdir(), 'scopes-bench-'));
  const script = join(directory, 'request.lua');
  writeFileSync(
    script,
    `wrk.method = "${method}"\n${body === undefined ? '' : `wrk.body = [==[${body}]==]`}`,
  );
  const flags = [`-t1`, `-c${CONNECTIONS}`, `-d${seconds}s`, '--timeout=60s', `-s${script}`];
  const headerFlags = Object.entries(headers).map(([name, value]) => `-H${name}: ${value}`);
  const { stdout } = await promisify(execFile)('wrk', [...flags, ...headerFlags, url]).finally(() =>
    rmSync(directory, { recursive: true }),
  );
  const counts = [...stdout.matchAll(/(?:responses:|connect|read|write|timeout) (\d+)(?=,|$)/gm)];
  return counts.reduce((sum, [, count]) => sum + Number(count), 0);
}

function viaAutocannon(url: string, request: LoadRequest, seconds: number): Promise<number> {
  return runAutocannon({ ...request, url, duration: seconds });
}

async function runAutocannon(options: object): Promise<number> {
  const autocannon = createRequire(import.meta.url)('autocannon') as (
    options: object,
  ) => Promise<{ errors: number; non2xx: number }>;
  const { errors, non2xx } = await autocannon({
    ...options,
    connections: CONNECTIONS,
    timeout: 60,
  });
  return errors + non2xx;
}

answer({
  /** Loads all ports at once. */
  async load(ports: number[], request: LoadRequest, seconds: number) {
    const load = hasWrk() ? viaWrk : viaAutocannon;
    const failures = await Promise.all(
      ports.map((port) => load(`http://127.0.0.1:${port}/`, request, seconds)),
    );
    return failures.reduce((sum, count) => sum + count, 0);
  },
  send: (port: number, request: LoadRequest, amount: number) =>
    runAutocannon({ ...request, url: `http://127.0.0.1:${port}/`, amount }),
});
