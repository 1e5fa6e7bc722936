import { AsyncLocalStorage } from 'node:async_hooks';
import type { BeanEntry } from '../beans/store/bean-entry.js';
import type { BeanStore } from '../beans/store/bean-store.js';
import type { Context } from './context.js';
import type { Leases } from '../beans/store/leases.js';
import { processWide } from '../support/process-wide.js';

/** Where the running code stands. A context is its own frame. */
export interface Frame {
  readonly context: Context | undefined;
  /** Set in place of `context` while a shared bean is built or disposed, and in its timers. */
  readonly shared: SharedWork | undefined;
  /** The bean whose construction this code is part of. */
  readonly building: BeanEntry | undefined;
}

export interface SharedWork {
  readonly entry: BeanEntry;
  readonly store: BeanStore;
  readonly leases: Leases;
}

const storage = processWide('frames', () => new AsyncLocalStorage<Frame | undefined>());

export function currentFrame(): Frame | undefined {
  return storage.getStore();
}

export function currentContext(): Context | undefined {
  return storage.getStore()?.context;
}

/** The only way into a frame. `enterWith` is never used: it leaks into the caller. */
export function runInFrame<R>(frame: Frame | undefined, action: () => R): R {
  return storage.run(frame, action);
}
