import type { Awaitable } from '../support/awaitable.js';
import { type DecoratorArguments, isInPlace } from '../support/decorator-places.js';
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

export function isOfferedResolver(type: object): boolean {
  return Reflect.hasMetadata(ARGUMENT_RESOLVER, type);
}

/** Offers a provider to `@Resolve()` parameters. */
export function ArgumentResolver(
  options: {
    /** Lower is asked first. Default 0. */
    order?: number;
  } = {},
): ClassDecorator {
  checkOptions('@ArgumentResolver()', options, { order: isNumber });
  return (...args: DecoratorArguments): void => {
    if (!isInPlace('@ArgumentResolver()', ['class'], 'Put it on the class.', args)) return;
    const target = args[0] as Function;
    Reflect.defineMetadata(ARGUMENT_RESOLVER, options, target);
    requireScopeModule(target, '@ArgumentResolver()');
  };
}
