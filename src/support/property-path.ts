import { isObject } from './awaitable.js';

/** Reads a dotted path such as `profile.id`. A missing step gives `undefined`. */
export function readPath(root: unknown, path: string): unknown {
  if (!path.includes('.')) return isObject(root) ? root[path] : undefined;
  return path.split('.').reduce(readPath, root);
}
