import { connect, type Socket } from 'node:net';
import { askOnce, startChild } from '../child.js';
import { printTable } from '../report.js';

const CHILD = 'soak/memory.child.js';

/** The first batch pays for code and caches, so only the second is counted. */
async function perOpenRequest(withModule: boolean): Promise<number> {
  const batch = 400;
  const server = startChild(CHILD);
  const sockets: Socket[] = [];
  try {
    const port = await server.ask<number>('serve', withModule);
    const openBatch = (): Promise<number> => {
      for (let index = 0; index < batch; index++)
        sockets.push(connect(port, '127.0.0.1').on('error', () => {}));
      for (const socket of sockets.slice(-batch))
        socket.write('GET / HTTP/1.1\r\nHost: soak\r\n\r\n');
      return server.ask<number>('heapWith', sockets.length);
    };
    const before = await openBatch();
    return ((await openBatch()) - before) / batch;
  } finally {
    for (const socket of sockets) socket.destroy();
    server.stop();
  }
}

export async function reportMemory(): Promise<void> {
  const perSession = (count: number): Promise<number> =>
    askOnce(CHILD, process.execPath, 'sessions', count);
  const rows: [string, number][] = [
    ['an open request on Fastify, without the module', await perOpenRequest(false)],
    ['the same with the module and one bean', await perOpenRequest(true)],
    ['an idle session with one bean, of 10,000', await perSession(10_000)],
    ['an idle session with one bean, of 100,000', await perSession(100_000)],
  ];
  printTable(
    ['Heap after collection', 'bytes each'],
    rows.map(([name, bytes]) => [name, bytes.toFixed(0)]),
  );
}
