// Where Nest's class serializer keeps its options.
import { ClassSerializerInterceptor } from '@nestjs/common';
import { read } from './metadata.js';

/** The options that the application's class serializer, if it has one, would use for `targets`. */
export function serializerOptionsFor(
  interceptors: readonly unknown[],
  targets: readonly object[],
): object {
  const serializer = interceptors.find((each) => each instanceof ClassSerializerInterceptor);
  const declared = targets.map((target) => read<object>('class_serializer:options', target));
  return {
    ...(serializer as { defaultOptions?: object } | undefined)?.defaultOptions,
    ...declared.find(Boolean),
  };
}
