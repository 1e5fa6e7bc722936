import { isObservable } from 'rxjs';
import { andThen, ignore, inTurn, isPromise } from '../support/awaitable.js';
import { observeIn } from '../context/running/bind-to-scope.js';
import { currentContext, currentFrame, runInFrame } from '../context/frame.js';
import { ScopeError } from '../support/errors.js';
import { disguiseAs, type Method } from '../support/wrap-method.js';
import {
  type EnhancerKind,
  enhancersOf,
  isEventHandler,
  isEventStream,
  setEnhancers,
} from '../internals/nest/handlers.js';
import { claimingFilter } from './claiming-filter.js';
import { completeBeforeReply } from './complete-before-reply.js';
import type { Enhancers } from './enhancers/enhancers.js';
import { holdUntilSettled } from './enhancers/holding.js';
import { type Route, ROUTES, routesOf, type Step } from './route.js';
import { stepsAsGuard, stepsAsInterceptor, stepsHaveRun } from './route-steps.js';

/** Tried before all other filters. It claims nothing, and so learns of every error for free. */
const failureRecorder = claimingFilter((error) => {
  currentContext()?.fail(error);
  return false;
}, ignore);

/**
 * Makes the function that Nest calls in place of the handler. It goes on the instance and carries
 * the route's enhancers, so the class, which other applications share, stays as it is.
 */
export function installRoute(route: Route, enhancers: Enhancers, intercepted: boolean): void {
  const { method, afterGuards, beforePipes } = route;
  // With no interceptor, nothing happens between the last guard and the first pipe.
  const guardSteps = intercepted ? afterGuards : [...afterGuards, ...beforePipes];
  const interceptorSteps = intercepted ? beforePipes : [];
  const required = [guardSteps, interceptorSteps].filter((steps) => steps.length > 0);
  const installed = disguiseAs(method, wrapperFor(route, intercepted, required));
  const routes = { ...routesOf(method), [route.kind]: route };
  Reflect.defineMetadata(ROUTES, routes, installed);
  // The method's properties show through, as does metadata that a module puts on it later.
  Object.setPrototypeOf(installed, method);
  route.installed = installed;

  const append = (kind: EnhancerKind, enhancer: unknown): void =>
    setEnhancers(kind, installed, [...enhancersOf(kind, method), enhancer]);
  if (guardSteps.length > 0) append('guard', stepsAsGuard(route, guardSteps));
  if (interceptorSteps.length > 0)
    append('interceptor', stepsAsInterceptor(route, interceptorSteps));
  setEnhancers('filter', installed, [
    ...route.filters,
    ...enhancersOf('filter', method),
    failureRecorder,
  ]);

  if (intercepted || route.parameters.length > 1) enhancers.tieToContext(route, 'pipe');
  enhancers.tieToContext(route, 'interceptor');
  enhancers.tieToContext(route, 'filter');
}

function wrapperFor(route: Route, intercepted: boolean, required: readonly Step[][]): Method {
  const { method, kind } = route;
  // The entry point waits for the handler, unless an interceptor gives up on it or it streams.
  const mayOutlive = intercepted || isEventStream(method);
  const replies = kind === 'ws' || (kind === 'rpc' && !isEventHandler(method));
  const checked = kind === 'http' && required.length + route.beforeHandler.length > 0;
  return function (this: unknown, ...args: unknown[]): unknown {
    const result = replies
      ? completeBeforeReply(kind, () => method.apply(this, args))
      : checked
        ? callAfterSteps(route, required, this, args)
        : method.apply(this, args);
    if (mayOutlive) holdUntilSettled(result);
    return mayOutlive && isPromise(result) ? result.then(keepInContext) : keepInContext(result);
  };
}

function callAfterSteps(
  route: Route,
  required: readonly Step[][],
  self: unknown,
  args: unknown[],
): unknown {
  const call = (): unknown => route.method.apply(self, args);
  // An interceptor may have opened a context of its own for the handler.
  let found = currentContext();
  while (found && found.route !== route) found = found.openedIn;
  const context = found;
  // The handler was called as a plain method.
  if (!context) return call();
  if (context.active && !required.every((steps) => stepsHaveRun(steps, context)))
    throw skippedStepsError(route);
  const run = (): unknown => inTurn(route.beforeHandler, (step) => step(context, args));
  return andThen(context === currentContext() ? run() : runInFrame(context, run), call);
}

function skippedStepsError({ label }: Route): ScopeError {
  return new ScopeError(
    `${label} was called before its advice, filling and resolvers had run, so the request is refused.\n` +
      'Whatever wraps the handler must keep the guards and interceptors in its reflect-metadata.',
  );
}

/** A Subject emits from the context of whoever calls it, and Nest unsubscribes from none. */
function keepInContext(result: unknown): unknown {
  if (!isObservable(result)) return result;
  const frame = currentFrame();
  return frame?.context ? observeIn(frame, result) : result;
}
