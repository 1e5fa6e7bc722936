import type { BeanScope } from '../beans/bean-scope.js';
import { BeanStore, storeOf } from '../beans/store/bean-store.js';

/** A prototype belongs to whatever it is made in: a context, a shared bean, or the application. */
export function prototypeScope(): BeanScope {
  const applicationStore = new BeanStore();
  return {
    name: 'prototype',
    shared: false,
    everywhere: true,
    storeFor: (frame) =>
      frame?.context ? storeOf(frame.context) : (frame?.shared?.entry.store ?? applicationStore),
  };
}
