import { ScopeLocal } from '../../index.js';
import { type Broadcaster, type DataSource, END_EVENTS } from '../../internals/orm/typeorm.js';
import type { Connection } from './typeorm-runner.js';

/** The event that the running code was called for. It has no `source` once its subscribers are done. */
const hearing = new ScopeLocal<{ source: DataSource | undefined }>();

/** Whether a transaction of `dataSource` awaits the running code, as one of its subscribers. */
export function isAwaitedSubscriber(dataSource: DataSource): boolean {
  return hearing.get()?.source === dataSource;
}

/**
 * Prepares the real runner of one transaction for subscribers, and gives a function that undoes that.
 * They hear of the end `afterwards`, where they can use the database and cannot change the outcome.
 */
export function serveSubscribers(
  dataSource: DataSource,
  connection: Connection,
  afterwards: (callback: () => unknown) => void,
): () => void {
  const { runner } = connection;
  const { broadcaster, data } = runner;
  const broadcast: Broadcaster['broadcast'] = async (event, ...args) => {
    if (END_EVENTS.has(event) && !runner.isTransactionActive)
      return afterwards(() => announceEnd(dataSource, event, connection.data));
    const heard = { source: dataSource as DataSource | undefined };
    try {
      await hearing.run(heard, () => broadcaster.broadcast(event, ...args));
    } finally {
      heard.source = undefined;
    }
  };
  runner.broadcaster = Object.assign(Object.create(broadcaster) as Broadcaster, { broadcast });
  Object.defineProperty(runner, 'data', {
    get: () => connection.data,
    set(value: object) {
      connection.data = value;
    },
  });
  return () => {
    runner.broadcaster = broadcaster;
    Object.defineProperty(runner, 'data', { value: data, writable: true });
  };
}

/** The transaction's own runner is released by now, or serves the next transaction. */
async function announceEnd(dataSource: DataSource, event: string, data: object): Promise<void> {
  const runner = dataSource.createQueryRunner();
  runner.data = data;
  try {
    await runner.broadcaster.broadcast(event);
  } finally {
    await runner.release();
  }
}
