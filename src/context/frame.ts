import { AsyncLocalStorage } from 'node:async_hooks';
import type { Context } from './context.js';
import { processWide } from '../support/process-wide.js';

/**
 * What running code carries along through its awaits and callbacks. Most often that is just a
 * context, which is its own frame. The code that builds beans makes frames with more in them.
 */
export interface Frame {
  readonly context: Context | undefined;
  /** Where the context is kept from the code on purpose, explains to whom and why. */
  readonly whyNoContext?: string;
  /** The value of each `ScopeLocal` that is set here. */
  readonly locals?: ReadonlyMap<object, unknown>;
  /** The code runs for the `currentUser` provider. */
  readonly findingUser?: boolean;
  /** The code runs for a `beforeCompletion` callback. */
  readonly completing?: boolean;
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
