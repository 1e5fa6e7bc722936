import type { Type } from '@nestjs/common';

/** A handler, as advice and resolvers see it. */
export interface HandlerMethod {
  /** The controller, or the gateway or GraphQL resolver. */
  readonly controller: Type;
  /** The name of the method. */
  readonly methodName: string;
  /** Metadata of the method, else of its class. Takes a key or a `Reflector.createDecorator()`. */
  getMetadata<V>(key: unknown): V | undefined;
}

/** One parameter of a handler. */
export interface MethodParameter extends HandlerMethod {
  /** Its position, from 0. It is -1 for the handler's result, and for a body that it does not take. */
  readonly index: number;
  /** Its class. For a body, the one that `@BodyType()` or a `ParseArrayPipe` names comes first. */
  readonly type: Type | undefined;
  /** What its decorator was given, such as the `'key'` of `@Body('key')`. */
  readonly data?: unknown;
}

/** A `Reflector.createDecorator()` stands for its key. */
export function metadataKeyOf(key: unknown): unknown {
  return (key as { KEY?: unknown } | undefined)?.KEY ?? key;
}

export function describeHandler(
  controller: Type,
  methodName: string,
  method: object,
): HandlerMethod {
  return {
    controller,
    methodName,
    getMetadata<V>(key: unknown): V | undefined {
      const name = metadataKeyOf(key);
      return (Reflect.getMetadata(name, method) ?? Reflect.getMetadata(name, controller)) as
        V | undefined;
    },
  };
}

export function labelOf({ controller, methodName }: HandlerMethod): string {
  return `${controller.name}.${methodName}()`;
}
