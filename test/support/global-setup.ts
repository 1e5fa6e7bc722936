import { hasRedis } from './redis.js';

export function setup() {
  if (hasRedis || !process.env.CI) return;
  throw new Error('redis-server is not on the PATH, and under CI the Redis tests must run.');
}

export function teardown() {
  if (hasRedis) return;
  console.warn(
    'Skipped the tests that need Redis: stored sessions, BullMQ and the Redis transport.\n' +
      'To run them, install redis-server: `apt-get install redis-server` or `brew install redis`.',
  );
}
