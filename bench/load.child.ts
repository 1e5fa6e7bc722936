import { createRequire } from 'node:module';
import { answer } from './child.js';

interface Result {
  errors: number;
  non2xx: number;
}

const autocannon = createRequire(import.meta.url)('autocannon') as (
  options: object,
) => Promise<Result>;

answer({
  /** Loads all ports at once, and gives the number of requests that failed. */
  async load(ports: number[], request: object, seconds: number) {
    const results = await Promise.all(
      ports.map((port) =>
        autocannon({
          ...request,
          url: `http://127.0.0.1:${port}/`,
          connections: 16,
          duration: seconds,
          timeout: 60,
        }),
      ),
    );
    return results.reduce((sum, { errors, non2xx }) => sum + errors + non2xx, 0);
  },
});
