// Installs the package into each application of test/consumers, outside the checkout, then builds
// and tests that application. Arguments name the applications to check; by default it is all.
import assert from 'node:assert/strict';
import { cpSync, existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import * as shell from './shell.js';
import { lowestOf } from './versions.js';

const templates = join(shell.checkout, 'test/consumers');
const scratch = shell.scratchDirectory();

function tarball() {
  const packed = () => readdirSync(scratch).find((file) => file.endsWith('.tgz'));
  if (!packed()) shell.run('npm', ['pack', '--loglevel=warn', '--pack-destination', scratch]);
  return `file:${join(scratch, packed())}`;
}

/** A repository of its own, so that it has uncommitted changes too, as the tarball does. */
function gitUrl() {
  const cwd = join(scratch, 'repository');
  const author = ['-c', 'user.name=check', '-c', 'user.email=check@example.com'];
  shell.copyCheckoutTo(cwd);
  shell.run('git', ['init', '--quiet', '--initial-branch=main'], { cwd });
  shell.run('git', ['add', '.'], { cwd });
  shell.run('git', [...author, 'commit', '--quiet', '--no-gpg-sign', '-m', 'Check'], { cwd });
  return `git+${pathToFileURL(cwd).href}`;
}

const consumers = {
  'nest12-esm': { source: tarball },
  'nest12-commonjs': { source: gitUrl, nest: lowestOf('@nestjs/core', 12) },
  'nest11-jest': { source: tarball, nest: lowestOf('@nestjs/core', 11) },
  'nest10-jest': { source: tarball },
  'both-formats': { source: tarball },
};

function check(name, { source, nest }) {
  const cwd = join(scratch, name);
  cpSync(join(templates, name), cwd, { recursive: true });
  cpSync(join(templates, 'shared'), join(cwd, 'src'), { recursive: true });

  const manifest = shell.readManifest(cwd);
  for (const dependency of Object.keys(manifest.dependencies)) {
    if (nest && dependency.startsWith('@nestjs/')) manifest.dependencies[dependency] = nest;
  }
  manifest.dependencies['nestjs-spring-scopes'] = source();
  shell.writeManifest(cwd, manifest);
  shell.run('npm', ['install', '--prefer-offline', '--loglevel=error'], { cwd });

  const installed = (dependency) => existsSync(join(cwd, 'node_modules', dependency));
  assert.notEqual(installed('express'), installed('fastify'), 'One HTTP adapter is installed.');
  for (const peer of Object.keys(shell.readManifest(shell.checkout).peerDependenciesMeta)) {
    assert.equal(
      installed(peer),
      peer in manifest.dependencies,
      `${peer} comes only if asked for.`,
    );
  }

  shell.run('npm', ['run', 'build'], { cwd });
  shell.run('npm', ['test'], { cwd });
}

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(consumers);
for (const name of names) {
  assert(name in consumers, `Choose from: ${Object.keys(consumers).join(', ')}.`);
  console.log(`\n--- ${name}`);
  check(name, consumers[name]);
}
console.log(`\nThe package works in: ${names.join(', ')}.`);
