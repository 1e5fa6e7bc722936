import type { Type } from '@nestjs/common';
import { type DecoratorArguments, isInPlace } from '../support/decorator-places.js';
import { checkValue, isClass, listOf } from '../support/option-checks.js';
import { parametersOf, parameterTypesOf } from '../internals/nest/parameters.js';
import { RequestContext } from '../context/request-context.js';
import { requireScopeModule } from '../beans/requires-module.js';

/** The class of an error. */
export type ErrorType = abstract new (...args: never[]) => unknown;

/** What the `@ExceptionHandler()` decorators of one method say. */
export interface HandlerDeclaration {
  readonly types: readonly ErrorType[];
  /** The types were taken from the error's parameter. */
  readonly inferred: boolean;
  /** Which parameter gets the error. The others that have no decorator get the context. */
  readonly errorIndex: number;
  /** The parameters whose type shows that they expect something other than the context. */
  readonly unserved: readonly number[];
}

const DECLARATION = Symbol.for('nestjs-spring-scopes/exception-handler');

/** What TypeScript records for a union, an interface or a class that is imported as a type. */
const ERASED_TYPES: readonly unknown[] = [undefined, Object, Function];

/**
 * Marks a method of a controller or an advice that answers these errors. It takes the error, then
 * the context, and any parameters with Nest's decorators or ours. With no types it handles the
 * class of the error's parameter.
 *
 * Its result is the response body, and the status is its `@HttpCode()`, else the error's own, else
 * 500. It may also return an `HttpException`, or an RFC 9457 problem: `{ status, title }`.
 */
export function ExceptionHandler(...types: ErrorType[]): MethodDecorator {
  return (...args: DecoratorArguments): void => {
    const [target, key] = args as [object, string];
    checkValue(
      `@ExceptionHandler() on ${target.constructor.name}.${String(key)}(): the list of types`,
      types,
      listOf(isClass),
    );
    const fix = 'Put it on an ordinary method of a controller or an advice.';
    if (!isInPlace('@ExceptionHandler()', ['method'], fix, args)) return;
    Reflect.defineMetadata(DECLARATION, declare(target, key, types), target, key);
    requireScopeModule(target.constructor, '@ExceptionHandler()');
  };
}

/** The decorators of a method's parameters have run before those of the method. */
function declare(prototype: object, name: string, given: ErrorType[]): HandlerDeclaration {
  const types: unknown[] = parameterTypesOf(prototype, name);
  const decorated = parametersOf(prototype.constructor as Type, name).map(({ index }) => index);
  const isFree = (index: number): boolean =>
    !decorated.includes(index) && types[index] !== RequestContext;
  let errorIndex = 0;
  while (!isFree(errorIndex)) errorIndex++;
  const others = [...types.keys()].filter((index) => index !== errorIndex && isFree(index));
  // Only one parameter of an unknown type can be the context.
  const context = types.includes(RequestContext)
    ? undefined
    : others.find((index) => ERASED_TYPES.includes(types[index]));
  const handled = given.length > 0 ? given : [(types[errorIndex] as ErrorType) ?? Object];
  const earlier = ownDeclarationOf(prototype, name);
  return {
    types: [...(earlier?.types ?? []), ...handled],
    inferred: given.length === 0 || earlier?.inferred === true,
    errorIndex,
    unserved: others.filter((index) => index !== context),
  };
}

/** What is declared for a method on `prototype` itself. */
export function ownDeclarationOf(prototype: object, name: string): HandlerDeclaration | undefined {
  return Reflect.getOwnMetadata(DECLARATION, prototype, name) as HandlerDeclaration | undefined;
}

export function handlesExceptions(type: Type, methodName: string): boolean {
  return Reflect.hasMetadata(DECLARATION, type.prototype as object, methodName);
}
