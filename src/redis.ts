export type { RedisClient } from './session/redis/redis-connection.js';
export {
  RedisSessionBeanStore,
  type RedisSessionBeanStoreOptions,
} from './session/redis/redis-session-bean-store.js';
