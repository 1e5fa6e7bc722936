// Prints the path of a Node binary of the given version: `node scripts/node-binary.js 24`.
//
// The npm package `node` has an install script that installs one of these per-platform packages.
// Asking for that one directly needs no script.
import { join } from 'node:path';
import { checkout, run } from './shell.js';

const [version] = process.argv.slice(2);
if (!/^\d+(\.\d+){0,2}$/.test(version)) throw new Error('Give a version, such as 24 or 20.19.0.');

const platform = `${process.platform}-${process.arch}`;
const name = platform === 'darwin-arm64' ? `node-bin-${platform}` : `node-${platform}`;
const prefix = join(checkout, '.cache', `node-${version}`);
const flags = ['--no-save', '--ignore-scripts', '--prefer-offline'];

run('npm', ['install', '--prefix', prefix, ...flags, `${name}@${version}`], {
  stdio: ['ignore', process.stderr, process.stderr],
});
console.log(join(prefix, 'node_modules', name, 'bin', 'node'));
