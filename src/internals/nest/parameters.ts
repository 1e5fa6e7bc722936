// What Nest's decorators record about a handler's parameters.
import type { ExecutionContext, Type } from '@nestjs/common';
import * as keys from '@nestjs/common/constants.js';
import { RouteParamtypes } from '@nestjs/common/enums/route-paramtypes.enum.js';
import type { ApplicationConfig } from '@nestjs/core';
import { RouteParamsFactory } from '@nestjs/core/router/route-params-factory.js';
import { isObject } from '../../support/awaitable.js';
import { read } from '../metadata.js';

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
  if (!isObject(pipe) || !('isExpectedTypePrimitive' in pipe && 'validationPipe' in pipe))
    return undefined;
  return (pipe.options as object | undefined) ?? {};
}

/** Takes the value of one of an HTTP handler's parameters from the request, as Nest would. */
export function extractParameter(
  owner: Type,
  methodName: string,
  { index, data, factory }: DeclaredParameter,
  host: ExecutionContext,
  config: ApplicationConfig,
): unknown {
  if (factory) return (factory as (data: unknown, host: ExecutionContext) => unknown)(data, host);
  const [req, res, next] = host.getArgs<[never, never, never]>();
  // Only a Nest that can sign cookies takes the configuration.
  const Factory = RouteParamsFactory as new (config: unknown) => RouteParamsFactory;
  const source = sourceOf(owner, methodName, index);
  return new Factory(config).exchangeKeyForValue(source, data as string, { req, res, next });
}

/** The `type` that a pipe is told for a parameter. */
export function pipeTypeOf(
  owner: Type,
  methodName: string,
  { index, kind }: DeclaredParameter,
): 'body' | 'query' | 'param' | 'custom' {
  if (kind !== 'url') return kind === 'body' ? 'body' : 'custom';
  return sourceOf(owner, methodName, index) === RouteParamtypes.QUERY ? 'query' : 'param';
}

/** Whether the handler has `@Res()` or `@Next()` without `passthrough`, and so answers itself. */
export function takesOverResponse(owner: Type, methodName: string): boolean {
  return (
    parametersOf(owner, methodName).some(({ kind }) => kind === 'response') &&
    !read(keys.RESPONSE_PASSTHROUGH_METADATA, owner, methodName)
  );
}

export function returnTypeOf(prototype: object, methodName: string): Type | undefined {
  return read('design:returntype', prototype, methodName);
}

/** Each parameter is recorded under the key `source:index`. */
function sourceOf(owner: Type, methodName: string, index: number): RouteParamtypes {
  const declared = read<object>(keys.ROUTE_ARGS_METADATA, owner, methodName) ?? {};
  return parseInt(
    Object.keys(declared).findLast((key) => key.endsWith(`:${index}`))!,
    10,
  );
}
