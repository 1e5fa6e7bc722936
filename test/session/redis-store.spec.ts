import { describe, expect, it } from 'vitest';
import { hasRedis } from '../support/redis.js';
import { LIBRARIES, useRedis } from './stores.js';

const redis = useRedis();
const MINUTE = 60_000;

const change = (expectedVersion: string | undefined, version: string) => [
  { name: 'Cart', expectedVersion, next: { state: `state ${version}`, version } },
];

describe.skipIf(!hasRedis).each(LIBRARIES)('RedisSessionBeanStore through %s', (library) => {
  it('takes a write that a client sends twice for one', async () => {
    const { store } = redis.newStore(library);
    const results = [];
    for (const version of ['1', '1', '2'])
      results.push(await store.save('key', change(undefined, version), MINUTE));
    expect(results).toEqual(['saved', 'saved', 'conflict']);
    expect((await store.load('key', MINUTE)).beans.get('Cart')).toEqual({
      state: 'state 1',
      version: '1',
    });
  });

  it('refuses writes to an ended session, even of a new bean', async () => {
    const { store } = redis.newStore(library);
    await store.take('key', MINUTE);
    expect(await store.save('key', change(undefined, '1'), MINUTE)).toBe('ended');
    expect(await store.load('key', MINUTE)).toEqual({ ended: true, beans: new Map() });
  });

  it('lets only the holder release a lock', async () => {
    const { store } = redis.newStore(library);
    await store.lock('key', 'new', MINUTE);
    await store.unlock('key', 'lapsed');
    expect(await store.lock('key', 'lapsed', MINUTE)).toBe(false);
    await store.unlock('key', 'new');
    expect(await store.lock('key', 'lapsed', MINUTE)).toBe(true);
  });
});
