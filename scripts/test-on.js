// Runs the tests on other versions than the lockfile's.
//
//   --node 24        that version of Node
//   --nest 11        that version of Nest, installed in a copy of the checkout
//   --lowest         every peer at the bottom of its range, in such a copy. With --nest, Nest is
//                    at the bottom of that major version
//   --keep <dir>     leaves the copy in <dir>/checkout, so that the next run starts sooner
//
// Other arguments go to Vitest, its options after `--`: `npm run test:on -- --nest 11 -- proxy -t getters`.
import { mkdirSync, rmSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import * as shell from './shell.js';
import { lowestPeers, nestAt } from './versions.js';

const { values: options, positionals: forVitest } = parseArgs({
  allowPositionals: true,
  options: {
    node: { type: 'string' },
    nest: { type: 'string' },
    lowest: { type: 'boolean' },
    keep: { type: 'string' },
  },
});

function copyWith(versions) {
  const cwd = options.keep ? resolve(options.keep, 'checkout') : shell.scratchDirectory();
  mkdirSync(cwd, { recursive: true });
  for (const stale of ['src', 'test']) rmSync(join(cwd, stale), { recursive: true, force: true });
  shell.copyCheckoutTo(cwd);
  const manifest = shell.readManifest(cwd);
  Object.assign(manifest.devDependencies, versions);
  delete manifest.scripts.prepare;
  shell.writeManifest(cwd, { ...manifest, peerDependencies: undefined });
  // Older Nest packages name older Fastify plugins as peers than the ones that the tests use.
  const flags = ['--legacy-peer-deps', '--ignore-scripts', '--prefer-offline', '--loglevel=error'];
  shell.run('npm', ['install', ...flags], { cwd });
  // The command reads the supported range of Nest from it.
  shell.writeManifest(cwd, manifest);
  for (const name of Object.keys(versions)) {
    console.log(name, shell.readManifest(join(cwd, 'node_modules', name)).version);
  }
  return cwd;
}

const { lowest, nest } = options;
const versions = lowest ? lowestPeers(nest && parseInt(nest)) : nest && nestAt(nest);
const cwd = versions ? copyWith(versions) : shell.checkout;

if (options.node) {
  const binary = shell.outputOf('node', ['scripts/node-binary.js', options.node]);
  process.env.PATH = `${dirname(binary)}:${process.env.PATH}`;
}
shell.run('node', ['--version']);
shell.run('node', ['node_modules/vitest/vitest.mjs', 'run', ...forVitest], { cwd });
