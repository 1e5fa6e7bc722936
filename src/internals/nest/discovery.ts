// What tools that scan providers see. They read a wrapper's `instance`, while Nest's injector asks
// the wrapper for the instance of a context.
import { STATIC_CONTEXT } from '@nestjs/core/injector/constants.js';
import type { ProviderNode } from './container.js';

/** Shows scanners an empty object in place of the provider, which is injected as before. */
export function hideFromScanners(node: ProviderNode): void {
  Object.defineProperty(node, 'instance', { value: {}, configurable: true, writable: true });
}

/** What Nest injects for a singleton, even a hidden one. */
export function injectedValueOf(node: ProviderNode): unknown {
  return node.getInstanceByContextId(STATIC_CONTEXT).instance;
}
