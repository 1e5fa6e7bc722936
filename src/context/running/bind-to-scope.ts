import { Observable } from 'rxjs';
import { currentFrame, type Frame, runInFrame } from '../frame.js';

/**
 * Ties a callback to the current context, whoever calls it later: a pool, an emitter, a Subject.
 * It does not keep the context open. A callback bound outside any context runs outside any.
 */
export function bindToScope<This, Args extends unknown[], R>(
  callback: (this: This, ...args: Args) => R,
): (this: This, ...args: Args) => R {
  const frame = currentFrame();
  return function (...args) {
    return runInFrame(frame, () => callback.apply(this, args));
  };
}

/** Subscribes, notifies and tears down in `frame`, whichever context the source emits from. */
export function observeIn<T>(frame: Frame, source: Observable<T>): Observable<T> {
  return new Observable<T>((subscriber) => {
    const subscription = runInFrame(frame, () =>
      source.subscribe({
        next: (value) => runInFrame(frame, () => subscriber.next(value)),
        error: (error: unknown) => runInFrame(frame, () => subscriber.error(error)),
        complete: () => runInFrame(frame, () => subscriber.complete()),
      }),
    );
    return () => runInFrame(frame, () => subscription.unsubscribe());
  });
}
