import { isObject } from '../../support/awaitable.js';

/** Those of the dotted `paths` that do not lead to a function on `object`. */
export function missingMethods(object: unknown, paths: readonly string[]): string[] {
  const step = (holder: unknown, key: string): unknown =>
    isObject(holder) ? holder[key] : undefined;
  return paths.filter((path) => typeof path.split('.').reduce(step, object) !== 'function');
}
