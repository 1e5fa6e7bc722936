import type { EventEmitter } from 'node:events';
import { currentFrame, runInFrame } from '../../context/frame.js';
import { contextOfRequest } from '../../context/request-link.js';
import type { Method } from '../../support/wrap-method.js';

export interface EventObserver {
  /** Called after the emitter's own listeners have run, for each event up to its `close`. */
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
  target.emit = function (this: unknown, event: unknown, ...args: unknown[]): unknown {
    try {
      const context = emitter.listenerCount(event as string) > 0 && contextOfRequest(req);
      return context && currentFrame() !== context
        ? runInFrame(context, emit.bind(this, event, ...args))
        : emit.call(this, event, ...args);
    } finally {
      observer?.afterEvent(event);
      // A finished response often outlives V8's young generation, with all that it leads to.
      if (event === 'close') observer = undefined;
    }
  };
}
