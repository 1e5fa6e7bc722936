import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

const root = fileURLToPath(new URL('../..', import.meta.url));

/** Makes a plain JavaScript copy of the package and of some test files, for another thread or process. */
export function transpiledCopy(testFiles: string[]) {
  mkdirSync(join(root, '.cache'), { recursive: true });
  const directory = mkdtempSync(join(root, '.cache', 'transpiled-'));
  const sources = readdirSync(join(root, 'src'), { recursive: true, encoding: 'utf8' })
    .filter((name) => /(?<!\.d)\.c?ts$/.test(name))
    .map((name) => join('src', name));
  for (const name of [...sources, ...testFiles]) {
    const target = join(directory, name.replace(/ts$/, 'js'));
    const options = {
      module: name.endsWith('.cts') ? ts.ModuleKind.CommonJS : ts.ModuleKind.ESNext,
      target: ts.ScriptTarget.ES2023,
      experimentalDecorators: true,
      emitDecoratorMetadata: true,
    };
    mkdirSync(dirname(target), { recursive: true });
    writeFileSync(target, ts.transpile(readFileSync(join(root, name), 'utf8'), options));
  }
  const manifest = { name: 'nestjs-spring-scopes', type: 'module', exports: './src/index.js' };
  writeFileSync(join(directory, 'package.json'), JSON.stringify(manifest));
  return { directory, remove: () => rmSync(directory, { recursive: true, force: true }) };
}
