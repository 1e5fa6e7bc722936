import { currentFrame, type Frame, runInFrame } from './frame.js';

/** The current frame with other locals. A context that is its own frame has nothing else to keep. */
function frameWith(locals: Frame['locals']): Frame {
  const outer = currentFrame();
  const context = outer?.context;
  return outer === context ? { context, locals } : { ...outer, context, locals };
}

/** Calls `work` in the current context, with no `ScopeLocal` set. */
export function withoutLocals<R>(work: () => R): R {
  return currentFrame()?.locals ? runInFrame(frameWith(undefined), work) : work();
}

/**
 * A value that follows the running code through its calls and awaits, with or without a context.
 * `bindToScope()` carries it along. A new context, background work, a context's completion callbacks
 * and the construction of a shared bean all start without it.
 */
export class ScopeLocal<T> {
  /** The value of the innermost `run()` around the running code. */
  get(): T | undefined {
    return currentFrame()?.locals?.get(this) as T | undefined;
  }

  /** Calls `work` with `value` set, for it and for all that it starts. */
  run<R>(value: T, work: () => R): R {
    return runInFrame(frameWith(new Map(currentFrame()?.locals).set(this, value)), work);
  }
}
