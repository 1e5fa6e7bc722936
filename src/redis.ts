export type { RedisClient } from './session/redis-connection.js';
export {
  RedisSessionBeanStore,
  type RedisSessionBeanStoreOptions,
} from './session/redis-session-bean-store.js';
