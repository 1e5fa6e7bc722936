// What Nest's decorators record about a handler's parameters.
import { ParseArrayPipe, type Type } from '@nestjs/common';
import * as keys from '@nestjs/common/constants.js';
import { RouteParamtypes } from '@nestjs/common/enums/route-paramtypes.enum.js';
import { read } from './metadata.js';

export interface DeclaredParameter {
  readonly index: number;
  /** `body` is also a message's payload and GraphQL's arguments; `url` is `@Query` or `@Param`. */
  readonly kind: 'body' | 'url' | 'response' | 'other';
  readonly type: Type | undefined;
  readonly data: unknown;
  readonly pipes: readonly unknown[];
  readonly schema: unknown;
  /** The function given to `createParamDecorator`. */
  readonly factory: object | undefined;
}

const PARAMETER_KINDS: Record<string, DeclaredParameter['kind'] | undefined> = {
  [RouteParamtypes.BODY]: 'body',
  [RouteParamtypes.QUERY]: 'url',
  [RouteParamtypes.PARAM]: 'url',
  [RouteParamtypes.RESPONSE]: 'response',
  [RouteParamtypes.NEXT]: 'response',
};

/** The array is the live one that Nest reads for its pipes. */
export function parameterTypesOf(
  prototype: object,
  methodName: string | symbol,
): (Type | undefined)[] {
  return read(keys.PARAMTYPES_METADATA, prototype, methodName) ?? [];
}

export function propertyTypeOf(prototype: object, property: string | symbol): Type | undefined {
  return read('design:type', prototype, property);
}

export function parametersOf(owner: Type, methodName: string): DeclaredParameter[] {
  const declared =
    read<Record<string, DeclaredParameter>>(keys.ROUTE_ARGS_METADATA, owner, methodName) ?? {};
  const types = parameterTypesOf(owner.prototype as object, methodName);
  return Object.entries(declared)
    .map(([key, { index, data, pipes, schema, factory }]) => {
      const kind = PARAMETER_KINDS[key.slice(0, key.indexOf(':'))] ?? 'other';
      return { index, kind, type: types[index], data, pipes, schema, factory };
    })
    .sort((a, b) => a.index - b.index);
}

/** The options of a `ParseArrayPipe`, and `undefined` for any other pipe. */
export function arrayPipeOf(pipe: unknown): { items?: Type; whitelist?: boolean } | undefined {
  if (!(pipe instanceof ParseArrayPipe)) return undefined;
  return (pipe as unknown as { options?: object }).options ?? {};
}
