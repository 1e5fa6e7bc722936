#!/usr/bin/env node
import { realpathSync } from 'node:fs';
import { join } from 'node:path';
import { run } from './run.js';

const { argv, env, stdout, stderr } = process;

// A reader such as `head` may close the pipe early.
stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

// This file is dist/esm/cli/bin.js.
const home = join(realpathSync(argv[1]!), '../../../..');
process.exitCode = run(argv.slice(2), { cwd: process.cwd(), env, stdout, stderr, home });
