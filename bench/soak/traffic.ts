import { Agent, request } from 'node:http';
import { isDeepStrictEqual } from 'node:util';
import { storedBy } from './endings.js';

const CONNECTIONS = 64;

/** Out of 100 requests. */
const MIX = {
  plain: 27,
  transaction: 8,
  body: 15,
  session: 25,
  logout: 2,
  error: 8,
  background: 8,
  timeout: 4,
  abort: 3,
};

const kinds = Object.entries(MIX).flatMap(([kind, share]) => Array<string>(share).fill(kind));

/** Sends a seeded random mix of requests over kept-alive loopback connections, and checks each answer. */
export class Traffic {
  readonly faults: string[] = [];
  sent = 0;
  aborted = 0;
  readonly #agent = new Agent({ keepAlive: true, maxSockets: CONNECTIONS });

  constructor(
    private readonly port: number,
    private seed: number,
  ) {}

  async send(count: number): Promise<void> {
    const end = this.sent + count;
    const worker = async (): Promise<void> => {
      while (this.sent < end && this.faults.length === 0) await this.#one(`m${this.sent++}`);
    };
    await Promise.all(Array.from({ length: CONNECTIONS }, worker));
  }

  close(): void {
    this.#agent.destroy();
  }

  #below(limit: number): number {
    this.seed = (Math.imul(this.seed, 1664525) + 1013904223) >>> 0;
    return Math.floor((this.seed / 2 ** 32) * limit);
  }

  #one(mark: string): Promise<void> {
    const kind = kinds[this.#below(kinds.length)]!;
    const [user, tenant] = [`user${this.#below(1000)}`, `tenant${this.#below(30)}`];
    const sent = kind === 'body' ? { mark: 'forged', echo: mark } : undefined;
    const expected = {
      mark,
      ...(sent && { sent }),
      ...(kind === 'transaction' && { stored: storedBy(mark) }),
      ...(kind === 'session' && { owners: [user, tenant, user, tenant] }),
    };
    // Besides the route that waits for it, any request may lose its client at any moment.
    const leaves = kind === 'abort' || this.#below(100) === 0;
    const headers = {
      'x-mark': mark,
      'x-user': user,
      'x-tenant': tenant,
      ...(sent && { 'content-type': 'application/json' }),
    };
    const options = {
      host: '127.0.0.1',
      port: this.port,
      path: `/${kind}`,
      method: sent ? 'POST' : 'GET',
      headers,
      agent: this.#agent,
      timeout: 60_000,
    };

    return new Promise((resolve) => {
      const outgoing = request(options, (incoming) => {
        let text = '';
        incoming.on('data', (chunk) => (text += chunk)).on('error', () => {});
        incoming.on('end', () => {
          const timedOut = kind === 'timeout' && incoming.statusCode === 500;
          if (!timedOut && !isDeepStrictEqual(JSON.parse(text), expected))
            this.faults.push(`${kind} ${mark} was answered ${text}`);
        });
      });
      const timer = leaves ? setTimeout(() => outgoing.destroy(), this.#below(8)) : undefined;
      outgoing.on('timeout', () => outgoing.destroy(new Error('no answer')));
      outgoing.on('error', (error) =>
        leaves ? this.aborted++ : this.faults.push(`${kind} ${mark} failed: ${error.message}`),
      );
      outgoing.on('close', () => resolve(clearTimeout(timer)));
      outgoing.end(sent && JSON.stringify(sent));
    });
  }
}
