import { build, type Plugin } from 'esbuild';
import { execFile } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { isTimingWarning } from '../../support/versions.js';

const root = fileURLToPath(new URL('../../..', import.meta.url));

/** Nest names many optional packages. Those that are not installed stay outside. */
const optionalPackages: Plugin = {
  name: 'optional packages',
  setup: (bundler) =>
    bundler.onResolve(
      {
        filter:
          /^(@nestjs|@apollo|@fastify|@nats-io|@as-integrations)\/|^(kafkajs|mqtt|nats|amqp.*|ts-morph|fsevents)$/,
      },
      ({ path }) => {
        const name = /^(@[^/]+\/)?[^/]+/.exec(path)![0];
        const missing = !existsSync(join(root, 'node_modules', name));
        return missing || name === 'ts-morph' ? { external: true } : undefined;
      },
    ),
};

const UNAUTHORIZED = { status: 'error', statusCode: 401, message: 'Unauthorized' };

describe.each([false, true])('an esbuild bundle (minified: %s)', (minify) => {
  let directory: string;
  beforeAll(async () => {
    // No node_modules lies above it, so nothing can be loaded that the bundle lacks.
    directory = mkdtempSync(join(tmpdir(), 'bundle-'));
    await build({
      entryPoints: [join(root, 'test/platforms/bundle/app.ts')],
      outfile: join(directory, 'app.mjs'),
      bundle: true,
      minify,
      platform: 'node',
      format: 'esm',
      target: 'node20',
      logLevel: 'silent',
      plugins: [optionalPackages],
      // @nestjs/mapped-types tries this path, which class-transformer no longer has.
      external: ['class-transformer/storage'],
      banner: {
        js: "import { createRequire as requireFor } from 'node:module'; const require = requireFor(import.meta.url);",
      },
    });
  });
  afterAll(() => rmSync(directory, { recursive: true }));

  it.each(['plain', 'monitored'])('serves resolvers, messages and gateways, %s', async (mode) => {
    // Apollo's Express adapter calls url.parse(), which Node 24 warns of outside node_modules.
    const args = ['--disable-warning=DEP0169', 'app.mjs', mode];
    const { stdout, stderr } = await promisify(execFile)(process.execPath, args, {
      cwd: directory,
      env: {},
      timeout: 25_000,
    });
    expect(stderr).toBe('');
    const lines = stdout.split('\n').filter((line) => !isTimingWarning(line));
    expect(JSON.parse(lines.join('\n'))).toEqual({
      graphql: [1, 2].map((serial) => ({ data: { me: { name: 'ada', serial, theme: 'dark' } } })),
      messages: [3, UNAUTHORIZED],
      gateway: [4, UNAUTHORIZED],
    });
  });
});
