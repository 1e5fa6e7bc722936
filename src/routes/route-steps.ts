import type { ArgumentsHost, CanActivate, NestInterceptor } from '@nestjs/common';
import type { Observable } from 'rxjs';
import { andThen, attempt, type Awaitable, inTurn } from '../support/awaitable.js';
import { observeIn } from '../context/running/bind-to-scope.js';
import type { Context } from '../context/context.js';
import { currentFrame, runInFrame } from '../context/frame.js';
import { requireContext } from '../context/request-context.holder.js';
import { contextOfRequest } from '../context/request-link.js';
import { holdUntilSettled } from './enhancers/holding.js';
import type { Route, Step } from './route.js';

export function contextOfHost(host: ArgumentsHost): Context {
  const own = host.getType() === 'http' ? contextOfRequest(host.getArgByIndex(0)) : undefined;
  return own ?? requireContext('A handler was called');
}

/** Whether the guard or the interceptor that was made for these steps has had its turn. */
export function stepsHaveRun(steps: readonly Step[], context: Context): boolean {
  return context.slot(steps) !== undefined;
}

export function runSteps(route: Route, steps: readonly Step[], context: Context): Awaitable<void> {
  const run = (): Awaitable<void> => inTurn(steps, (step) => step(context));
  return route.translateError
    ? (attempt<Awaitable<void>>(run, route.translateError) as Awaitable<void>)
    : run();
}

/** A last guard, which costs a route far less than an interceptor. */
export function stepsAsGuard(route: Route, steps: readonly Step[]): CanActivate {
  return {
    canActivate(host): boolean | Promise<boolean> {
      if (host.getType() !== route.kind) return true;
      const context = contextOfHost(host);
      const done = runSteps(route, steps, context);
      return andThen(done, () => context.setSlot(steps, true)) as boolean | Promise<boolean>;
    },
  };
}

/** An innermost interceptor, for steps that must see what the others did, such as parse an upload. */
export function stepsAsInterceptor(route: Route, steps: readonly Step[]): NestInterceptor {
  return {
    intercept(host, next): Observable<unknown> | Promise<Observable<unknown>> {
      if (host.getType() !== route.kind) return next.handle();
      const context = contextOfHost(host);
      const now = currentFrame();
      const frame = now?.context === context ? now : context;
      return runInFrame(frame, () => {
        // An interceptor that retries subscribes again, and advice must not see its own result.
        const first = context.slot<{ done: Awaitable<void> }>(steps);
        const { done } = first ?? context.setSlot(steps, { done: runOnce(route, steps, context) });
        holdUntilSettled(done);
        return andThen(done, () => observeIn(frame, next.handle())) as Promise<Observable<unknown>>;
      });
    },
  };
}

function runOnce(route: Route, steps: readonly Step[], context: Context): Awaitable<void> {
  try {
    return runSteps(route, steps, context);
  } catch (error) {
    return Promise.reject(error);
  }
}
