// Where Nest's class serializer keeps its options.
import { isObject } from '../../support/awaitable.js';
import { read } from '../metadata.js';

/** Asks the class, since the instance may be the proxy of a bean that reading would build. */
function isSerializer(interceptor: unknown): interceptor is { defaultOptions?: object } {
  const prototype: unknown = isObject(interceptor) && Object.getPrototypeOf(interceptor);
  return isObject(prototype) && 'transformToPlain' in prototype && 'serialize' in prototype;
}

/** The options that the application's class serializer, if it has one, would use for `targets`. */
export function serializerOptionsFor(
  interceptors: readonly unknown[],
  targets: readonly object[],
): object {
  const declared = targets.map((target) => read<object>('class_serializer:options', target));
  return { ...interceptors.find(isSerializer)?.defaultOptions, ...declared.find(Boolean) };
}
