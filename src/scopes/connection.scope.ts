import type { BeanScope } from '../beans/bean-scope.js';

/** The key of a context's slot for the store of its WebSocket connection. */
export const CONNECTION_STORE = Symbol.for('nestjs-spring-scopes/connection-store');

/** One instance per WebSocket connection. The connection puts its store on each of its contexts. */
export const connectionScope: BeanScope = {
  name: 'connection',
  shared: false,
  inactiveAdvice: 'Use it in a gateway, from handleConnection() to handleDisconnect().',
  storeFor: (frame) => frame?.context?.slot(CONNECTION_STORE),
};
