import { setTimeout as sleep } from 'node:timers/promises';
import { Timer } from '../../support/timer.js';

/** A client or cluster client of `ioredis` or `redis`. Connecting and closing it are up to you. */
export interface RedisClient {
  /** Runs a Lua script. */
  eval(...args: never[]): Promise<unknown>;
}

interface EitherClient {
  eval(script: string, ...rest: unknown[]): Promise<unknown>;
  /** ioredis. */
  status?: string;
  /** redis. */
  isReady?: boolean;
}

/** A stall of the event loop, however long, uses up only one of this many parts of a timeout. */
const TIMEOUT_PARTS = 10;

/** Runs scripts through either client library, each within a time limit. */
export class RedisConnection {
  readonly #client: EitherClient;

  constructor(
    client: RedisClient,
    readonly timeout: number,
  ) {
    this.#client = client as EitherClient;
  }

  run(script: string, key: string, args: readonly string[]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      let expired = false;
      const timer = startTimeout(this.timeout, () => {
        expired = true;
        reject(new Error(`Redis did not answer within ${this.timeout} ms.`));
      });
      void this.#send(script, key, args, () => expired)
        .then(resolve, reject)
        .finally(() => timer.stop());
    });
  }

  async #send(
    script: string,
    key: string,
    args: readonly string[],
    expired: () => boolean,
  ): Promise<unknown> {
    // Both libraries would queue the command, and send it long after the request got its 503.
    while (!this.#isReady()) {
      await sleep(10);
      if (expired()) return undefined;
    }
    const client = this.#client;
    return client.status === undefined
      ? client.eval(script, { keys: [key], arguments: args })
      : client.eval(script, 1, key, ...args);
  }

  /** With `lazyConnect`, ioredis waits for a first command. A closed client fails by itself. */
  #isReady(): boolean {
    const { status, isReady } = this.#client;
    return status === undefined ? isReady !== false : ['ready', 'wait', 'end'].includes(status);
  }
}

/**
 * A timeout that does not blame Redis for time in which this process was not listening. After a
 * stall Node runs timers before it reads sockets, so a plain one would fire with the answer unread.
 */
function startTimeout(timeout: number, expire: () => void): Timer {
  const earliest = performance.now() + timeout;
  const part = Math.ceil(timeout / TIMEOUT_PARTS);
  let partsLeft = TIMEOUT_PARTS;
  const timer: Timer = new Timer(() => {
    if (--partsLeft > 0 || performance.now() < earliest) timer.start(part);
    else setImmediate(expire);
  });
  return timer.start(part);
}
