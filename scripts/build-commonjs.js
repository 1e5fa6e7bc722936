// Compiles the source a second time, as CommonJS, beside the ES modules that `nest build` writes.
import { execFileSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const outDir = 'dist/cjs';
const format = ['--module', 'commonjs', '--moduleResolution', 'bundler'];

rmSync(outDir, { recursive: true, force: true });
execFileSync(process.execPath, [tsc, '-p', 'tsconfig.build.json', ...format, '--outDir', outDir], {
  stdio: 'inherit',
});
// The command runs from the ES modules.
rmSync(`${outDir}/cli`, { recursive: true });
writeFileSync(`${outDir}/package.json`, '{ "type": "commonjs" }\n');
