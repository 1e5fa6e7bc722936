import { check, checkOptions, checkValue, isCount } from '../../support/option-checks.js';
import { type RedisClient, RedisConnection } from './redis-connection.js';
import { RedisClocks } from './redis-clocks.js';
import { type Reply, replyFrom, sessionFrom } from './redis-replies.js';
import * as scripts from './redis-scripts.js';
import type { SessionBeanChange, SessionBeanStore, StoredSession } from '../session-bean-store.js';

/** What `RedisSessionBeanStore` takes. */
export interface RedisSessionBeanStoreOptions {
  /** Starts every key. Give applications that share a Redis different ones. Default `scopes:`. */
  prefix?: string;
  /** Milliseconds to wait for each answer from Redis, before the request gets a 503. Default 2,000. */
  timeout?: number;
}

/** A clock that is not known yet costs one try, and a stall of this process another. */
const MOST_TRIES = 3;

/** How Redis 6 and 7 word the refusal of a command or a key. */
const REFUSED_BY_ACL = /NOPERM|ACL failure|user executing the script/;

/** Keeps session beans in Redis 5 or later, so that any process can serve any request. */
export class RedisSessionBeanStore implements SessionBeanStore {
  private readonly connection: RedisConnection;
  private readonly prefix: string;
  private readonly clocks = new RedisClocks();

  /** Takes a client that you connect and close yourself. */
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

  /** Reads a session, and keeps it for another `ttl`. */
  async load(key: string, ttl: number): Promise<StoredSession> {
    return sessionFrom(await this.run(scripts.LOAD, this.recordKey(key), [ttl]));
  }

  /** Applies all of the changes or none, in one script. */
  async save(
    key: string,
    changes: readonly SessionBeanChange[],
    ttl: number,
  ): Promise<'saved' | 'conflict' | 'ended'> {
    const writes = changes.flatMap(({ name, expectedVersion = '', next }) => [
      name,
      expectedVersion,
      next?.version ?? '',
      next?.state ?? '',
    ]);
    const { status } = await this.runInTime(scripts.SAVE, this.recordKey(key), [ttl, ...writes]);
    return status === 'ok' ? 'saved' : (status as 'conflict' | 'ended');
  }

  /** Deletes a session and returns what it held. For `endedFor`, if above 0, it then reads as ended. */
  async take(key: string, endedFor: number): Promise<StoredSession> {
    const record = this.recordKey(key);
    // A logout is better late than never. A session that goes on may have newer beans by then.
    return sessionFrom(
      endedFor > 0
        ? await this.run(scripts.TAKE, record, ['', endedFor])
        : await this.runInTime(scripts.TAKE, record, [0]),
    );
  }

  /** Takes the session's lock for `ttl`, or extends it for its holder. False if another has it. */
  async lock(key: string, holder: string, ttl: number): Promise<boolean> {
    const { status } = await this.run(scripts.LOCK, `${this.recordKey(key)}:lock`, [holder, ttl]);
    return status === 'ok';
  }

  /** Releases the lock, if `holder` still has it. */
  async unlock(key: string, holder: string): Promise<void> {
    await this.run(scripts.UNLOCK, `${this.recordKey(key)}:lock`, [holder]);
  }

  /** The braces keep a session's record and its lock in one Redis Cluster slot. */
  private recordKey(key: string): string {
    return `${this.prefix}{${key}}`;
  }

  /**
   * Runs a write with a deadline, so that it has no effect if it reaches Redis after its request got
   * a 503. An answer of "late" for which we are still waiting shows that the deadline was wrong. It
   * brings the right time, and nothing was written, so the write is sent again.
   */
  private async runInTime(
    script: string,
    key: string,
    args: readonly (string | number)[],
  ): Promise<Reply> {
    for (let tries = 0; tries < MOST_TRIES; tries++) {
      const deadline = this.clocks.timeAfter(key, this.connection.timeout);
      const reply = await this.run(script, key, [deadline, ...args]);
      if (reply.status !== 'late') return reply;
    }
    throw new Error('The write reached Redis too late, and was dropped.');
  }

  private async run(
    script: string,
    key: string,
    args: readonly (string | number)[],
  ): Promise<Reply> {
    const answer = await this.connection
      .run(script, key, args.map(String))
      .catch((cause: unknown) => {
        if (!REFUSED_BY_ACL.test(String(cause))) throw cause;
        throw new Error(
          `Redis's ACL refused a session command (${String(cause)}). Allow the keys ` +
            `${this.prefix}* and the commands ${scripts.COMMANDS}.`,
          { cause },
        );
      });
    const reply = replyFrom(answer, key);
    this.clocks.note(key, reply.time);
    return reply;
  }
}
