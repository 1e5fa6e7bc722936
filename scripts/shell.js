import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const checkout = fileURLToPath(new URL('..', import.meta.url));

// `npm run` puts the checkout's tools on the PATH, where they would stand in for a missing one.
process.env.PATH = process.env.PATH.split(':')
  .filter((directory) => !directory.endsWith('node_modules/.bin'))
  .join(':');

/** Runs a command, and ends this process if it fails. Returns its output if `stdio` pipes that. */
export function run(command, args, options = {}) {
  const line = [command, ...args].join(' ');
  console.error(`$ ${line}`);
  const { status, error, stdout } = spawnSync(command, args, {
    cwd: checkout,
    stdio: 'inherit',
    encoding: 'utf8',
    ...options,
  });
  if (status === 0) return stdout;
  console.error(`Failed: ${line}${error ? ` (${error.message})` : ''}`);
  process.exit(status ?? 1);
}

export function outputOf(command, args, options) {
  return run(command, args, { ...options, stdio: ['ignore', 'pipe', 'inherit'] }).trim();
}

/** A new directory outside the checkout. It is removed when this process ends. */
export function scratchDirectory() {
  const directory = mkdtempSync(join(tmpdir(), 'nestjs-spring-scopes-'));
  process.on('exit', () => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

/** Copies the files that git does not ignore, committed or not. */
export function copyCheckoutTo(directory) {
  const files = outputOf('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard']);
  for (const file of files.split('\0')) {
    const source = join(checkout, file);
    if (file && existsSync(source)) cpSync(source, join(directory, file));
  }
}

export function readManifest(directory) {
  return JSON.parse(readFileSync(join(directory, 'package.json'), 'utf8'));
}

export function writeManifest(directory, manifest) {
  writeFileSync(join(directory, 'package.json'), `${JSON.stringify(manifest, null, 2)}\n`);
}
