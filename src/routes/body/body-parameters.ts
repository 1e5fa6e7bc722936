import type { Type } from '@nestjs/common';
import { checkValue, isClass } from '../../support/option-checks.js';
import {
  arrayPipeOf,
  type DeclaredParameter,
  parameterTypesOf,
} from '../../internals/nest/parameters.js';
import { BodyParameterNotes } from './body-parameter-notes.js';
import type { MethodParameter } from '../handler-method.js';
import type { Route } from '../route.js';

const namedTypes = new BodyParameterNotes<{ type: Type; array: boolean; signature: unknown }>(
  '@BodyType()',
);

/** On a stand-in subclass that validation sees in place of a DTO: the DTO itself. */
export const STANDS_FOR = Symbol.for('nestjs-spring-scopes/stands-for');

/**
 * Names the DTO of a `@Body()` parameter whose type TypeScript erases, such as `Dto[]` or
 * `Partial<Dto>`, for filling and advice. `[Dto]` says that it is an array behind an alias.
 */
export function BodyType(type: Type | [Type]): ParameterDecorator {
  const array = Array.isArray(type);
  const named = array ? type[0] : type;
  checkValue('@BodyType(): the type', named, isClass);
  return (target, key, index): void =>
    namedTypes.add(target, key, index, {
      type: named,
      array,
      signature: key && parameterTypesOf(target, key),
    });
}

export interface BodyParameter {
  readonly parameter: MethodParameter;
  /** The `'key'` of `@Body('key')`. */
  readonly key: string | undefined;
  /** The class of the value, or of its items, if that can be seen. */
  readonly dto: Type | undefined;
  readonly shape: 'object' | 'array' | 'either' | 'scalar';
  /** Neither a class nor a schema says what the value holds. */
  readonly erased: boolean;
  /** A `ParseArrayPipe` strips the fields that its `items` class does not validate. */
  readonly whitelistsItems: boolean;
}

const SCALARS: readonly unknown[] = [String, Number, Boolean, BigInt, Date, Buffer];
const ERASED: readonly unknown[] = [undefined, Object, Array];

export function isDto(type: unknown): type is Type {
  return typeof type === 'function' && !SCALARS.includes(type) && !ERASED.includes(type);
}

export function bodyParametersOf(route: Route): BodyParameter[] {
  namedTypes.refuseMisplaced(route);
  return route.parameters
    .filter(({ kind }) => kind === 'body')
    .map((each) => describe(route, each));
}

function describe(
  route: Route,
  { index, type: seen, data, pipes, schema }: DeclaredParameter,
): BodyParameter {
  const declared = (seen && (Reflect.getOwnMetadata(STANDS_FOR, seen) as Type | undefined)) ?? seen;
  const { controller, methodName } = route.handler;
  const signature = parameterTypesOf(controller.prototype as object, methodName);
  // An override that shows its own DTO is not described by its parent's @BodyType().
  const named = namedTypes
    .on(route, index)
    .find((note) => note.signature === signature || !isDto(declared));
  const arrayPipe = pipes.map(arrayPipeOf).find(Boolean);
  const type = named?.type ?? arrayPipe?.items ?? declared;
  const array = named?.array || arrayPipe !== undefined || declared === Array;
  const single = SCALARS.includes(type) ? 'scalar' : schema && !isDto(type) ? 'either' : 'object';
  return {
    parameter: { ...route.handler, index, type, data },
    key: typeof data === 'string' && data !== '' ? data : undefined,
    dto: isDto(type) ? type : undefined,
    shape: array ? 'array' : single,
    erased: !named && ERASED.includes(type) && !schema,
    whitelistsItems: arrayPipe?.whitelist === true,
  };
}
