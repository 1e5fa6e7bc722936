import type { Route } from '../../routes/route.js';

/**
 * For where Nest reads handlers from an instance's prototype. Each instance gets a prototype of its
 * own for them, since other applications in the process may use the same class.
 */
export function putOnOwnPrototypes(routes: readonly Route[]): void {
  for (const node of new Set(routes.map((route) => route.node))) {
    const instance = node.instance as object;
    const prototype = Object.create(Object.getPrototypeOf(instance) as object) as object;
    for (const { handler, installed } of routes.filter((route) => route.node === node)) {
      const descriptor = { value: installed, configurable: true, writable: true };
      Object.defineProperty(prototype, handler.methodName, descriptor);
    }
    Object.setPrototypeOf(instance, prototype);
  }
}
