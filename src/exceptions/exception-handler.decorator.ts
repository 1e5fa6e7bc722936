import { checkValue, isClass, listOf } from '../support/option-checks.js';
import { parameterTypesOf } from '../internals/nest-parameters.js';
import { requireScopeModule } from '../beans/requires-module.js';

/** The class of an error. */
export type ErrorType = abstract new (...args: never[]) => unknown;

const HANDLES = Symbol.for('nestjs-spring-scopes/exception-handler');

/**
 * Marks a method `(error, context)` of a controller or an advice that answers these errors. Its
 * result is the response body, and the status is its `@HttpCode()`, else the `HttpException`'s,
 * else 500. With no types it handles the class of its first parameter.
 */
export function ExceptionHandler(...types: ErrorType[]): MethodDecorator {
  return (target, key): void => {
    checkValue(
      `@ExceptionHandler() on ${target.constructor.name}.${String(key)}(): the list of types`,
      types,
      listOf(isClass),
    );
    const handled = types.length > 0 ? types : [parameterTypesOf(target, key)[0] ?? Object];
    const earlier = (Reflect.getOwnMetadata(HANDLES, target, key) as ErrorType[] | undefined) ?? [];
    Reflect.defineMetadata(HANDLES, [...earlier, ...handled], target, key);
    requireScopeModule(target.constructor, '@ExceptionHandler()');
  };
}

/** The types that a method handles, as declared on `prototype` itself. */
export function ownHandledTypes(prototype: object, methodName: string): ErrorType[] | undefined {
  return Reflect.getOwnMetadata(HANDLES, prototype, methodName) as ErrorType[] | undefined;
}
