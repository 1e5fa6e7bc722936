import { isObservable } from 'rxjs';
import { andThen, ignore, inTurn, isPromise } from '../support/awaitable.js';
import { observeIn } from '../context/bind-to-scope.js';
import { currentContext } from '../context/frame.js';
import { disguiseAs, type Method } from '../support/wrap-method.js';
import {
  type EnhancerKind,
  enhancersOf,
  isEventHandler,
  isEventStream,
  setEnhancers,
} from '../internals/nest-handlers.js';
import { claimingFilter } from './claiming-filter.js';
import { completeBeforeReply } from './complete-before-reply.js';
import type { Enhancers } from './enhancers.js';
import { holdUntilSettled } from './holding.js';
import { type Route, ROUTES, routesOf } from './route.js';
import { stepsAsGuard, stepsAsInterceptor } from './route-steps.js';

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
  const installed = disguiseAs(method, wrapperFor(route, intercepted));
  const routes = { ...routesOf(method), [route.kind]: route };
  Object.assign(installed, method);
  Reflect.defineMetadata(ROUTES, routes, installed);
  // Metadata that a module puts on the method later, as in onModuleInit(), shows through.
  Object.setPrototypeOf(installed, method);
  route.installed = installed;

  const append = (kind: EnhancerKind, enhancer: unknown): void =>
    setEnhancers(kind, installed, [...enhancersOf(kind, method), enhancer]);
  // With no interceptor, nothing happens between the last guard and the first pipe.
  const guardSteps = intercepted ? afterGuards : [...afterGuards, ...beforePipes];
  if (guardSteps.length > 0) append('guard', stepsAsGuard(route, guardSteps));
  if (intercepted && beforePipes.length > 0)
    append('interceptor', stepsAsInterceptor(route, beforePipes));
  setEnhancers('filter', installed, [
    ...route.filters,
    ...enhancersOf('filter', method),
    failureRecorder,
  ]);

  if (intercepted || route.parameters.length > 1) enhancers.tieToContext(route, 'pipe');
  enhancers.tieToContext(route, 'interceptor');
  enhancers.tieToContext(route, 'filter');
}

function wrapperFor(route: Route, intercepted: boolean): Method {
  const { method, kind } = route;
  // The entry point waits for the handler, unless an interceptor gives up on it or it streams.
  const mayOutlive = intercepted || isEventStream(method);
  const replies = kind === 'ws' || (kind === 'rpc' && !isEventHandler(method));
  return function (this: unknown, ...args: unknown[]): unknown {
    const result = replies
      ? completeBeforeReply(kind, () => method.apply(this, args))
      : route.beforeHandler.length === 0
        ? method.apply(this, args)
        : callAfterSteps(route, this, args);
    if (mayOutlive) holdUntilSettled(result);
    return mayOutlive && isPromise(result) ? result.then(keepInContext) : keepInContext(result);
  };
}

function callAfterSteps(route: Route, self: unknown, args: unknown[]): unknown {
  const context = currentContext();
  const call = (): unknown => route.method.apply(self, args);
  if (context?.route !== route) return call();
  const done = inTurn(route.beforeHandler, (step) => step(context, args));
  return andThen(done, call);
}

/** A Subject emits from the context of whoever calls it, and Nest unsubscribes from none. */
function keepInContext(result: unknown): unknown {
  if (!isObservable(result)) return result;
  const context = currentContext();
  return context ? observeIn(context, result) : result;
}
