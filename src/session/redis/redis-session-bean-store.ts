import { ScopeError } from '../../support/errors.js';
import { quote } from '../../support/log.js';
import { check, checkOptions, checkValue, isCount } from '../../support/option-checks.js';
import { type RedisClient, RedisConnection } from './redis-connection.js';
import * as scripts from './redis-scripts.js';
import type {
  SessionBeanChange,
  SessionBeanStore,
  StoredBeanState,
  StoredSession,
} from '../session-bean-store.js';

/** What `RedisSessionBeanStore` takes. */
export interface RedisSessionBeanStoreOptions {
  /** Starts every key. Give applications that share a Redis different ones. Default `scopes:`. */
  prefix?: string;
  /** Milliseconds to wait for each answer from Redis, before the request gets a 503. Default 2,000. */
  timeout?: number;
}

type Reply = [status: string, time: number, fields: string[]];

/** Keeps session beans in Redis 5 or later, so that any process can serve any request. */
export class RedisSessionBeanStore implements SessionBeanStore {
  private readonly connection: RedisConnection;
  private readonly prefix: string;
  /** Redis's clock less ours, a little too low by the time that its last answer took to arrive. */
  private clockOffset: number | undefined;

  constructor(client: RedisClient, options: RedisSessionBeanStoreOptions = {}) {
    const owner = 'RedisSessionBeanStore';
    const isClient = (value: unknown): boolean =>
      typeof (value as Partial<RedisClient> | undefined)?.eval === 'function';
    checkValue(`${owner}: the client`, client, check('an ioredis or redis client', isClient));
    checkOptions(owner, options, {
      prefix: check(
        'a string without braces',
        (value) => typeof value === 'string' && !/[{}]/.test(value),
      ),
      timeout: isCount,
    });
    this.connection = new RedisConnection(client, options.timeout ?? 2000);
    this.prefix = options.prefix ?? 'scopes:';
  }

  /** {@inheritDoc SessionBeanStore.load} */
  async load(key: string, ttl: number): Promise<StoredSession> {
    return sessionFrom(await this.run(scripts.LOAD, this.recordKey(key), [ttl]));
  }

  /** {@inheritDoc SessionBeanStore.save} */
  async save(
    key: string,
    changes: readonly SessionBeanChange[],
    ttl: number,
  ): Promise<'saved' | 'conflict' | 'ended'> {
    // A write that reaches Redis after its request was given a 503 must not take effect.
    const { clockOffset, connection } = this;
    const deadline =
      clockOffset === undefined
        ? ''
        : Math.floor(performance.now() + clockOffset + connection.timeout);
    const writes = changes.flatMap(({ name, expectedVersion = '', next }) => [
      name,
      expectedVersion,
      next?.version ?? '',
      next?.state ?? '',
    ]);
    const [status] = await this.run(scripts.SAVE, this.recordKey(key), [ttl, deadline, ...writes]);
    if (status === 'late') throw new Error('The write reached Redis too late, and was dropped.');
    return status === 'ok' ? 'saved' : (status as 'conflict' | 'ended');
  }

  /** {@inheritDoc SessionBeanStore.take} */
  async take(key: string, endedFor: number): Promise<StoredSession> {
    return sessionFrom(await this.run(scripts.TAKE, this.recordKey(key), [endedFor]));
  }

  /** {@inheritDoc SessionBeanStore.lock} */
  async lock(key: string, holder: string, ttl: number): Promise<boolean> {
    const [status] = await this.run(scripts.LOCK, `${this.recordKey(key)}:lock`, [holder, ttl]);
    return status === 'ok';
  }

  /** {@inheritDoc SessionBeanStore.unlock} */
  async unlock(key: string, holder: string): Promise<void> {
    await this.run(scripts.UNLOCK, `${this.recordKey(key)}:lock`, [holder]);
  }

  /** The braces keep a session's record and its lock in one Redis Cluster slot. */
  private recordKey(key: string): string {
    return `${this.prefix}{${key}}`;
  }

  private async run(
    script: string,
    key: string,
    args: readonly (string | number)[],
  ): Promise<Reply> {
    const reply = (await this.connection.run(script, key, args.map(String))) as Reply;
    const [status, time, [format = '']] = reply;
    this.clockOffset = Number(time) - performance.now();
    if (status !== 'unknown-format') return reply;
    throw new ScopeError(
      /^\d{1,9}$/.test(format) && Number(format) > Number(scripts.FORMAT)
        ? `The session record ${quote(key)} has format ${format}, and this release reads up to format ` +
            `${scripts.FORMAT}. It was left as it is.\nUpgrade nestjs-spring-scopes in this process.`
        : `The session record ${quote(key)} is corrupt, and was left as it is.\n` +
            'Restore or delete it. If another program writes such keys, change the prefix.',
    );
  }
}

/** A bean with only half of its two fields gets an empty other half, which reads as corrupt. */
function sessionFrom([status, , fields]: Reply): StoredSession {
  const beans = new Map<string, StoredBeanState>();
  for (let index = 0; index < fields.length; index += 2) {
    const [, part, name] = /^(state|version):(.*)$/s.exec(fields[index]!) ?? [];
    if (name !== undefined)
      beans.set(name, { state: '', version: '', ...beans.get(name), [part!]: fields[index + 1] });
  }
  return { ended: status === 'ended', beans };
}
