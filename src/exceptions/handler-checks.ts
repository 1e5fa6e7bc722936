import type { BootWarnings } from '../support/boot-warnings.js';
import { ScopeError } from '../support/errors.js';
import type { ProviderNode } from '../internals/nest/container.js';
import { enhancersOf, isHandler } from '../internals/nest/handlers.js';
import { classOf, type Container } from '../beans/container.js';
import { type Advice, REQUEST_ADVICE_METHODS } from '../routes/controller-advice.js';
import { labelOf } from '../routes/handler-method.js';
import { methodsOf } from '../routes/route-table.js';
import type { ExceptionHandlerMethod } from './exception-handler-map.js';
import { handlesExceptions } from './exception-handler.decorator.js';

/** Nothing that is thrown is an instance of one of these. */
const NEVER_THROWN: readonly unknown[] = [Function, String, Number, Boolean];

const ENHANCERS = {
  guard: 'Guards',
  interceptor: 'Interceptors',
  pipe: 'Pipes',
  filter: 'Filters',
};

/** Warns of what an exception handler's declaration promises in vain. */
export function checkHandler(
  { handler, method, declaration }: ExceptionHandlerMethod,
  warnings: BootWarnings,
): void {
  const label = labelOf(handler);
  const { inferred, types, unserved } = declaration;
  const everything = types.includes(Object);
  if (inferred && (everything || types.some((type) => NEVER_THROWN.includes(type)))) {
    warnings.add(
      `${label} has @ExceptionHandler() with no types, and the type of its error is gone at run time, ` +
        `as a union's is. So it handles ${everything ? 'every' : 'no'} error.\n` +
        'Name the classes, as in @ExceptionHandler(A, B). For all that is thrown, name Object.',
    );
  }
  for (const index of unserved) {
    warnings.add(
      `Parameter ${index} of ${label} has no decorator, so it gets the RequestContext.\n` +
        'Give it one, such as @Body(), @Req() or @Resolve().',
    );
  }
  if (isHandler('http', method)) return;
  const idle = Object.entries(ENHANCERS)
    .filter(([kind]) => enhancersOf(kind as keyof typeof ENHANCERS, method).length > 0)
    .map(([, name]) => `@Use${name}()`);
  for (const decorator of idle) {
    warnings.add(
      `${label} is an exception handler, on which ${decorator} does nothing.\n` +
        'Move it to the routes. A pipe may also go into the decorator of a parameter.',
    );
  }
}

/** Most likely a method's name is misspelt, and a check that it holds would never run. */
export function refuseIdleAdvice(advice: readonly Advice[]): void {
  const methods = [...REQUEST_ADVICE_METHODS, 'beforeBodyWrite'];
  for (const { node, type, instance } of advice) {
    if (methods.some((name) => name in instance) || hasHandlers(node)) continue;
    throw new ScopeError(
      `${type.name} has @ControllerAdvice(), but no method that would be called.\n` +
        `Give it ${methods.join('(), ')}() or an @ExceptionHandler().`,
    );
  }
}

export function refuseStrayHandlers(container: Container, advice: readonly Advice[]): void {
  const fit = new Set([...advice.map(({ type }) => type), ...container.controllers().map(classOf)]);
  for (const node of container.providers()) {
    if (fit.has(classOf(node)) || !hasHandlers(node)) continue;
    throw new ScopeError(
      `${classOf(node)!.name} has an @ExceptionHandler(), but is neither a controller nor an advice.\n` +
        'Put @ControllerAdvice() on the class.',
    );
  }
}

/** Warns of handlers in a guard, a filter, middleware, or a controller that serves only messages. */
export function warnOfUnreachedHandlers(container: Container, warnings: BootWarnings): void {
  const provided = new Set(container.providers().map(classOf));
  for (const node of container.everything()) {
    const type = classOf(node);
    if (!type || provided.has(type) || !hasHandlers(node)) continue;
    if (methodsOf(type).some(([, method]) => isHandler('http', method))) continue;
    warnings.add(
      `${type.name} has an @ExceptionHandler(), but no HTTP route whose errors that would handle.\n` +
        'Move it to a provider with @ControllerAdvice(). For messages, use an exception filter.',
    );
  }
}

function hasHandlers(node: ProviderNode): boolean {
  const type = classOf(node);
  return type !== undefined && methodsOf(type).some(([name]) => handlesExceptions(type, name));
}
