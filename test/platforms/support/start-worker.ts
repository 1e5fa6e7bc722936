import { once } from 'node:events';
import { join } from 'node:path';
import { MessageChannel, Worker } from 'node:worker_threads';
import { onTestFinished } from 'vitest';
import { transpiledCopy } from '../../support/transpile.js';

const ENTRY = 'test/platforms/support/worker-thread';

/** Starts a real worker thread, and returns a function that gives it a task and waits for the result. */
export function startWorker() {
  const { directory, remove } = transpiledCopy([
    'test/support/signals.ts',
    'test/support/tracked-bean.ts',
    'test/platforms/support/overlapping-units.ts',
    `${ENTRY}.ts`,
  ]);
  onTestFinished(remove);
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
