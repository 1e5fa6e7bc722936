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

/** Runs scripts through either client library, each within a time limit. */
export class RedisConnection {
  readonly #client: EitherClient;

  constructor(
    client: RedisClient,
    readonly timeout: number,
  ) {
    this.#client = client as EitherClient;
  }

  async run(script: string, key: string, args: readonly string[]): Promise<unknown> {
    const client = this.#client;
    const deadline = performance.now() + this.timeout;
    // Both libraries would queue the command, and send it long after the request got its 503.
    while (!this.#isReady()) {
      if (performance.now() >= deadline) throw this.#timeoutError();
      await sleep(10);
    }
    const reply =
      client.status === undefined
        ? client.eval(script, { keys: [key], arguments: args })
        : client.eval(script, 1, key, ...args);
    return new Promise((resolve, reject) => {
      const timer = new Timer(() => reject(this.#timeoutError())).start(
        Math.max(1, deadline - performance.now()),
      );
      void reply.then(resolve, reject).finally(() => timer.stop());
    });
  }

  /** With `lazyConnect`, ioredis waits for a first command. A closed client fails by itself. */
  #isReady(): boolean {
    const { status, isReady } = this.#client;
    return status === undefined ? isReady !== false : ['ready', 'wait', 'end'].includes(status);
  }

  #timeoutError(): Error {
    return new Error(`Redis did not answer within ${this.timeout} ms.`);
  }
}
