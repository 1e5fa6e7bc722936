// Installs the packed package into the application of test/environments, outside the checkout, and
// checks its answers beside other tools. Arguments name environments, or the start of their names.
//
//   --keep <dir>     leaves the installations in <dir>, so that the next run starts sooner and
//                    `node checks/run.mjs NAME` can be run there
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { environments } from '../test/environments/checks/environments.mjs';
import * as shell from './shell.js';

const { values: options, positionals: wanted } = parseArgs({
  allowPositionals: true,
  options: { keep: { type: 'string' } },
});

const all = Object.keys(environments);
const named = (start) => (all.includes(start) ? [start] : all.filter((n) => n.startsWith(start)));
for (const each of wanted) assert(named(each).length > 0, `Choose from: ${all.join(', ')}.`);
const names = wanted.length > 0 ? [...new Set(wanted.flatMap(named))] : all;

const template = join(shell.checkout, 'test/environments');
const manifests = { 12: template, 11: join(template, 'nest11') };
const scratch = options.keep ? resolve(options.keep) : shell.scratchDirectory();
const installationFor = (nest) => join(scratch, `nest${nest}`);
const NPM_FLAGS = ['--prefer-offline', '--ignore-scripts', '--no-audit', '--loglevel=error'];

/** Runs a command beside others, and prints its output in one piece. Says whether it succeeded. */
function succeeds(cwd, command, ...args) {
  return new Promise((resolve) => {
    execFile(command, args, { cwd, maxBuffer: Infinity }, (error, stdout, stderr) => {
      process.stdout.write(stdout + stderr);
      resolve(!error);
    });
  });
}

async function run(cwd, ...line) {
  assert(await succeeds(cwd, ...line), `Failed: ${line.join(' ')}`);
}

async function pack() {
  const { name, version } = shell.readManifest(shell.checkout);
  await run(shell.checkout, 'npm', 'pack', '--silent', '--pack-destination', scratch);
  return join(scratch, `${name}-${version}.tgz`);
}

function copyAnew(source, target) {
  rmSync(target, { recursive: true, force: true });
  cpSync(source, target, { recursive: true });
}

async function install(nest, tarball) {
  const cwd = installationFor(nest);
  const lockIn = (directory) => readFileSync(join(directory, 'package-lock.json'), 'utf8');
  const isCurrent =
    existsSync(join(cwd, 'node_modules/.package-lock.json')) &&
    lockIn(cwd) === lockIn(manifests[nest]);

  for (const file of ['package.json', 'package-lock.json']) {
    copyAnew(join(manifests[nest], file), join(cwd, file));
  }
  for (const path of ['src', 'checks', 'tsconfig.json']) {
    copyAnew(join(template, path), join(cwd, path));
  }
  if (!isCurrent) await run(cwd, 'npm', 'ci', ...NPM_FLAGS);
  await run(cwd, 'npm', 'install', '--no-save', ...NPM_FLAGS, await tarball);

  // Each installation lacks the tools of the other, and types are the consumer checks' subject.
  const tsc = ['node', 'node_modules/typescript/bin/tsc', '--noCheck'];
  await run(cwd, ...tsc);
  if (names.some((name) => environments[name].demo && environments[name].nest === nest)) {
    copyAnew(join(shell.checkout, 'example'), join(cwd, 'example'));
    await run(cwd, ...tsc, '-p', 'example');
  }
}

mkdirSync(scratch, { recursive: true });
const tarball = pack();
const versions = new Set(names.map((name) => environments[name].nest));
await Promise.all([...versions].map((nest) => install(nest, tarball)));

const waiting = [...names];
const failed = [];

async function checkWaiting() {
  for (let name; (name = waiting.shift());) {
    const cwd = installationFor(environments[name].nest);
    if (!(await succeeds(cwd, 'node', 'checks/run.mjs', name))) failed.push(name);
  }
}

await Promise.all(Array.from({ length: Math.min(availableParallelism(), 4) }, checkWaiting));
if (failed.length > 0) {
  console.error(`\nThe package fails in: ${failed.join(', ')}.`);
  process.exitCode = 1;
} else {
  console.log(`\nThe package works in: ${names.join(', ')}.`);
}
