// Runs the example's demo plain, under Sentry and as a minified bundle, and compares what it prints.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { bundle } from './bundlers.mjs';
import { spansIn } from './environments.mjs';

const entry = 'example/dist/demo.js';

/** The demo checks its own answers, and exits with 1 on a wrong one. */
async function outputOf(args, { cwd, ...env } = {}) {
  const options = { cwd, env: { TMPDIR: process.env.TMPDIR, ...env }, timeout: 240_000 };
  const { stdout } = await promisify(execFile)(process.execPath, args, options).catch((error) =>
    assert.fail(`The demo failed.\n${error.stdout}${error.stderr.slice(-3000)}`),
  );
  return stdout.replace(/, on \w+, at \S+/, '').replace(/[\da-f]{8}-[\da-f-]{27}/g, 'a UUID');
}

/** PGlite and Swagger UI read files of their own, which the bundler does not take along. */
function copyAssetsTo(directory) {
  const pglite = 'node_modules/@electric-sql/pglite/dist';
  for (const file of readdirSync(pglite).filter((name) => /\.(wasm|data)$/.test(name))) {
    cpSync(join(pglite, file), join(directory, file));
  }
  const swaggerUi = 'node_modules/swagger-ui-dist';
  cpSync(swaggerUi, join(directory, swaggerUi), { recursive: true });
}

export function demoChecks(directory) {
  let expected;
  return {
    async 'runs plain'() {
      expected = await outputOf([entry]);
      assert.match(expected, /ok {2}databases closed: 2\n$/);
    },

    async 'prints the same under Sentry'() {
      const env = { TRACING: 'on', SENT_FILE: join(directory, 'sent.json') };
      const preload = resolve('dist/environments/sentry.preload.js');
      assert.equal(await outputOf(['--import', preload, entry], env), expected);
      const spans = spansIn(JSON.parse(readFileSync(env.SENT_FILE, 'utf8')));
      assert(
        spans.some((span) => span.startsWith('function OrdersController.')),
        spans.join('\n'),
      );
    },

    async 'prints the same as a minified bundle'() {
      const file = await bundle({ bundler: 'rspack', minify: true, entry, directory });
      assert.doesNotMatch(readFileSync(file, 'utf8'), /class (OrdersController|ScopeModule)\b/);
      copyAssetsTo(directory);
      assert.equal(await outputOf([file], { cwd: directory }), expected);
    },
  };
}
