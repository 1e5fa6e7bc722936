// What Nest's decorators record on a handler.
import { RequestMethod, type Type } from '@nestjs/common';
import * as keys from '@nestjs/common/constants.js';
import { read } from '../metadata.js';
import { parametersOf } from './parameters.js';

export type HandlerKind = 'http' | 'rpc' | 'ws' | 'graphql';

const HANDLER_MARKS: Record<HandlerKind, readonly string[]> = {
  http: [keys.PATH_METADATA],
  rpc: ['microservices:handler_type'],
  ws: ['websockets:message_mapping'],
  graphql: ['graphql:resolver_type', 'graphql:resolve_property', 'graphql:resolve_reference'],
};

export function isHandler(kind: HandlerKind, method: object): boolean {
  return HANDLER_MARKS[kind].some((mark) => read(mark, method) !== undefined);
}

export function isAnyHandler(method: object): boolean {
  return (Object.keys(HANDLER_MARKS) as HandlerKind[]).some((kind) => isHandler(kind, method));
}

export function isEventHandler(method: object): boolean {
  return read('microservices:handler_type', method) === 2;
}

export function httpCodeOf(method: object): number | undefined {
  return read(keys.HTTP_CODE_METADATA, method);
}

export function responseHeadersOf(
  method: object,
): { name: string; value: string | (() => string) }[] {
  return read(keys.HEADERS_METADATA, method) ?? [];
}

export function isEventStream(method: object): boolean {
  return Boolean(read(keys.SSE_METADATA, method));
}

/** Whether the route answers POST, PUT or PATCH. */
export function takesBody(method: object): boolean {
  const { POST, PUT, PATCH, ALL } = RequestMethod;
  return [POST, PUT, PATCH, ALL].includes(read<RequestMethod>(keys.METHOD_METADATA, method)!);
}

/** Whether Nest sends what the handler returns as the response body. */
export function returnsBody(controller: Type, methodName: string, method: object): boolean {
  const answersItself =
    parametersOf(controller, methodName).some(({ kind }) => kind === 'response') &&
    !read(keys.RESPONSE_PASSTHROUGH_METADATA, controller, methodName);
  const marks = [keys.SSE_METADATA, keys.REDIRECT_METADATA, keys.RENDER_METADATA];
  return !answersItself && !marks.some((mark) => read(mark, method));
}

const ENHANCER_KEYS = {
  guard: keys.GUARDS_METADATA,
  interceptor: keys.INTERCEPTORS_METADATA,
  pipe: keys.PIPES_METADATA,
  filter: keys.EXCEPTION_FILTERS_METADATA,
};

export type EnhancerKind = keyof typeof ENHANCER_KEYS;

/** Classes and instances, as declared. Nest runs them in this order, but tries filters in reverse. */
export function enhancersOf(kind: EnhancerKind, target: object): unknown[] {
  return read(ENHANCER_KEYS[kind], target) ?? [];
}

export function setEnhancers(kind: EnhancerKind, target: object, enhancers: unknown[]): void {
  Reflect.defineMetadata(ENHANCER_KEYS[kind], enhancers, target);
}
