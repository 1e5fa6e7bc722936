const MOST_KEYS = 10_000;

/**
 * Tells the time as Redis would. It goes by key, since each shard of a cluster has a clock of its
 * own, and only the client library knows which shard has which key.
 */
export class RedisClocks {
  /** Redis's clock less ours, too low by the time that its answer took to arrive. Oldest first. */
  readonly #offsets = new Map<string, number>();

  /** Takes in the time that came with an answer about `key`. */
  note(key: string, time: number): void {
    const offsets = this.#offsets;
    offsets.delete(key);
    offsets.set(key, time - performance.now());
    if (offsets.size > MOST_KEYS) offsets.delete(offsets.keys().next().value!);
  }

  /** At most the time on the server of `key` after `delay`. It is 0 if that clock is not known. */
  timeAfter(key: string, delay: number): number {
    const offset = this.#offsets.get(key);
    return offset === undefined ? 0 : Math.floor(performance.now() + offset + delay);
  }
}
