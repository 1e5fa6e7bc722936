import type { EventEmitter } from 'node:events';
import type { Context } from '../../context/context.js';
import { currentFrame, runInFrame } from '../../context/frame.js';
import { contextOfRequest } from '../../context/request-link.js';
import type { Method } from '../../support/wrap-method.js';

export interface EventObserver {
  /** Called after the emitter's own listeners have run. */
  afterEvent(event: unknown): void;
}

/**
 * Runs the emitter's listeners in the context of the request `req`. Events come from the socket,
 * which has no context or, being kept alive, an earlier request's.
 */
export function emitInContextOf(
  req: object,
  emitter: EventEmitter,
  observer?: EventObserver,
): void {
  const target = emitter as unknown as { emit: Method };
  const { emit } = target;
  target.emit = function (this: unknown, ...args: unknown[]): unknown {
    try {
      const context = emitter.listenerCount(args[0] as string) > 0 && contextOfRequest(req);
      return context && currentFrame() !== context
        ? applyIn(context, emit, this, args)
        : emit.apply(this, args);
    } finally {
      observer?.afterEvent(args[0]);
    }
  };
}

/** Apart, since a closure over `args` would have V8 allocate for every event. */
function applyIn(context: Context, emit: Method, self: unknown, args: unknown[]): unknown {
  return runInFrame(context, () => emit.apply(self, args));
}
