import type { Awaitable } from '../support/awaitable.js';
import { checkOptions, isNumber } from '../support/option-checks.js';
import type { RequestContext } from '../context/request-context.js';
import type { MethodParameter } from '../routes/handler-method.js';
import { requireScopeModule } from '../beans/requires-module.js';

/** A provider that computes a handler's argument. Pipes see its result. */
export interface HandlerMethodArgumentResolver<T = unknown, D = unknown> {
  /** Asked once per parameter, at boot. `@Resolve()` takes the first resolver that says yes. */
  supportsParameter?(parameter: MethodParameter): boolean;
  /** `data` is what the parameter's decorator was given. */
  resolveArgument(parameter: MethodParameter, context: RequestContext, data?: D): Awaitable<T>;
}

export const ARGUMENT_RESOLVER = Symbol.for('nestjs-spring-scopes/argument-resolver');

/** Offers a provider to `@Resolve()` parameters. Lower `order` is asked first; the default is 0. */
export function ArgumentResolver(options: { order?: number } = {}): ClassDecorator {
  checkOptions('@ArgumentResolver()', options, { order: isNumber });
  return (target): void => {
    Reflect.defineMetadata(ARGUMENT_RESOLVER, options, target);
    requireScopeModule(target, '@ArgumentResolver()');
  };
}
