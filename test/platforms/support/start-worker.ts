import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { MessageChannel, Worker } from 'node:worker_threads';
import ts from 'typescript';
import { onTestFinished } from 'vitest';

const root = fileURLToPath(new URL('../../..', import.meta.url));
const ENTRY = 'test/platforms/support/worker-thread';

const compilerOptions = {
  module: ts.ModuleKind.ESNext,
  target: ts.ScriptTarget.ES2023,
  experimentalDecorators: true,
};

/** A worker thread runs plain JavaScript, so it gets a transpiled copy of the package. */
function transpileInto(directory: string) {
  const sources = readdirSync(join(root, 'src'), { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.ts') && !name.endsWith('.d.ts'))
    .map((name) => join('src', name.slice(0, -3)));
  const support = ['signals', 'tracked-bean'].map((name) => `test/support/${name}`);
  for (const name of [...sources, ...support, 'test/platforms/support/overlapping-units', ENTRY]) {
    const source = readFileSync(join(root, `${name}.ts`), 'utf8');
    const target = join(directory, `${name}.js`);
    mkdirSync(dirname(target), { recursive: true });
    writeFileSync(target, ts.transpileModule(source, { compilerOptions }).outputText);
  }
  const manifest = { name: 'nestjs-spring-scopes', type: 'module', exports: './src/index.js' };
  writeFileSync(join(directory, 'package.json'), JSON.stringify(manifest));
}

/** Starts a real worker thread, and returns a function that gives it a task and waits for the result. */
export function startWorker() {
  mkdirSync(join(root, '.cache'), { recursive: true });
  const directory = mkdtempSync(join(root, '.cache', 'worker-'));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  transpileInto(directory);
  const worker = new Worker(join(directory, `${ENTRY}.js`), { execArgv: [] });
  onTestFinished(async () => {
    await worker.terminate();
  });
  const crashed = once(worker, 'error').then(([error]) => Promise.reject(error));

  return async (task: object) => {
    const { port1, port2 } = new MessageChannel();
    worker.postMessage({ ...task, port: port2 }, [port2]);
    const [result] = await Promise.race([once(port1, 'message'), crashed]);
    port1.close();
    return result;
  };
}
