import type { CallHandler, ExecutionContext } from '@nestjs/common';
import type { Observable } from 'rxjs';
import { observeIn } from '../../context/running/bind-to-scope.js';
import { currentFrame, runInFrame } from '../../context/frame.js';
import type { Method } from '../../support/wrap-method.js';

/**
 * Keeps an interceptor's neighbours in their own request. One that queues requests calls
 * `next.handle()` from another's context, and one that shares a call emits from another's.
 */
export function pinned(intercept: Method): Method {
  return function (this: unknown, ...args: unknown[]): unknown {
    const [host, next] = args as [ExecutionContext, CallHandler];
    const frame = currentFrame();
    if (!frame?.context) return intercept.apply(this, args);
    const handle = (): Observable<unknown> => {
      const now = currentFrame();
      // An interceptor may open a context of its own for the handler.
      if (now?.context?.openedIn === frame.context) return next.handle();
      const own = now && now.context === frame.context ? now : frame;
      return observeIn(
        own,
        runInFrame(own, () => next.handle()),
      );
    };
    return intercept.call(this, host, { handle });
  };
}
