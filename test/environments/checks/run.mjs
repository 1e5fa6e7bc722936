// Checks one environment, from the root of an installation: node checks/run.mjs NAME [ADAPTER]
import assert from 'node:assert/strict';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { answers, liveAnswers, shutdown } from './answers.mjs';
import { startApplication } from './application.mjs';
import { bundle } from './bundlers.mjs';
import { clientFor, overHttp1 } from './clients.mjs';
import { demoChecks } from './demo.mjs';
import { environments } from './environments.mjs';

/** Only a hang takes this long. It is below the 30 seconds after which an abandoned request ends. */
const PATIENCE = 20_000;
const BOOT_PATIENCE = 120_000;

const [name, ...chosenAdapters] = process.argv.slice(2);
const environment = environments[name];
const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));
const compiled = (file) => resolve(`dist/environments/${file}.js`);

const directory = mkdtempSync(join(tmpdir(), 'nestjs-spring-scopes-bundle-'));
process.on('exit', () => rmSync(directory, { recursive: true, force: true }));

function within(patience, work) {
  return new Promise((resolve, reject) => {
    setTimeout(() => reject(new Error(`No answer in ${patience / 1000} s.`)), patience).unref();
    Promise.resolve(work).then(resolve, reject);
  });
}

let passed = 0;

async function attempt(title, check) {
  try {
    await check();
    passed++;
  } catch (error) {
    process.exitCode = 1;
    const message = error.message.slice(0, 4000).replace(/^/gm, '    ');
    console.log(`FAILED ${name}, ${title}\n${message}`);
  }
}

async function checkOn(adapter, entry) {
  const { preload, env, transport = overHttp1, buffered, proof } = environment;
  const loader = readJson('package.json').type === 'module' ? '--import' : '--require';
  const starting = startApplication({
    entry,
    cwd: directory,
    execArgv: preload ? [loader, compiled(preload)] : [],
    env: { ADAPTER: adapter, ...env },
  });
  const app = clientFor(await within(BOOT_PATIENCE, starting), transport);
  const checks = { ...answers, ...(!buffered && liveAnswers), ...proof, ...shutdown };
  try {
    assert.deepEqual(await app.ask('problems'), [], 'The boot logs no warning.');
    for (const [title, check] of Object.entries(checks)) {
      await attempt(`${adapter}: ${title}`, () =>
        within(PATIENCE, Promise.race([check(app, adapter), app.died])),
      );
      const problems = await app.ask('problems'); // If the process has ended, so does this run.
      if (problems.length > 0) {
        await attempt(`${adapter}: ${title}`, () => assert.fail(`Logged: ${problems.join('\n')}`));
      }
    }
  } finally {
    await app.stop();
  }
}

const { version } = readJson('node_modules/@nestjs/core/package.json');
assert.equal(parseInt(version), environment.nest, `${name} runs on Nest ${environment.nest}.`);

if (environment.demo) {
  for (const [title, check] of Object.entries(demoChecks(directory))) await attempt(title, check);
} else {
  let entry = compiled(environment.entry ?? 'plain');
  if (environment.bundle) entry = await bundle({ ...environment.bundle, entry, directory });
  for (const adapter of chosenAdapters.length > 0 ? chosenAdapters : ['express', 'fastify']) {
    await attempt(`${adapter}: boots and stays up`, () => checkOn(adapter, entry));
  }
}
console.log(`${process.exitCode ? 'FAILED' : 'ok'} ${name}: ${passed} checks passed`);
process.exit(); // A request that hangs would keep this process alive.
