import { Timer } from '../support/timer.js';
import type { BeanScope } from '../beans/bean-scope.js';
import { BeanStore } from '../beans/store/bean-store.js';

/** One instance for the application, which is evicted after its `ttl` and rebuilt on the next use. */
export function refreshScope(): BeanScope {
  const store = new BeanStore();
  return {
    name: 'refresh',
    shared: true,
    everywhere: true,
    storeFor: () => store,
    onReady({ definition: { ttl } }, entry): void {
      if (ttl === undefined || entry.evicted) return;
      const timer = new Timer(() => void entry.evict()).start(ttl);
      entry.onEvicted = (): void => timer.stop();
    },
  };
}
