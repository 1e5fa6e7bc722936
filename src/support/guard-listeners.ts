import { attempt, isObject } from './awaitable.js';

type Listener = ((event: Event) => unknown) | { handleEvent(event: Event): unknown };

/** Gives `onFailure` what the listeners of `target` throw or reject with. Node would end the process. */
export function guardListeners(target: EventTarget, onFailure: (error: unknown) => void): void {
  const guards = new WeakMap<Listener, Listener>();
  const guardOf = (listener: Listener): Listener => {
    if (typeof listener !== 'function' && !isObject(listener)) return listener;
    const call = (event: Event): unknown =>
      typeof listener === 'function' ? listener.call(target, event) : listener.handleEvent(event);
    if (!guards.has(listener))
      guards.set(listener, (event) => void attempt(() => call(event), onFailure));
    return guards.get(listener)!;
  };
  for (const name of ['addEventListener', 'removeEventListener'] as const) {
    const original = target[name].bind(target);
    const value = (type: string, listener: Listener, options?: object): void =>
      original(type, guardOf(listener), options);
    Object.defineProperty(target, name, { value, configurable: true, writable: true });
  }
}
