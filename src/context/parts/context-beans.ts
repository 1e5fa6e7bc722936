import type { Awaitable } from '../../support/awaitable.js';

/** All that a context knows of beans: what there is to close at its end. */
export interface ContextBeans {
  /** Some of its own beans have a disposer. */
  readonly needsDisposal: boolean;
  /** Disposes its own beans, while the context is still active. */
  disposeEntries(): Awaitable<void>;
  /** It has used beans that outlive it, and which are not disposed until it lets go. */
  readonly usesShared: boolean;
  /** Lets go of those, once the context has ended. */
  releaseShared(): Awaitable<void>;
}
