// What Node's CommonJS loader has loaded, and could load. A bundle's own modules are in neither.
import Module from 'node:module';
import { quietly } from '../support/awaitable.js';

/** The export `name` of each loaded file whose path ends in `ending`. */
export function loadedExports(ending: string, name: string): unknown[] {
  const cache = (Reflect.get(Module, '_cache') ?? {}) as Record<string, { exports?: object }>;
  return Object.keys(cache)
    .filter((path) => path.endsWith(ending))
    .map((path) => cache[path]?.exports)
    .filter((exported) => exported && Object.hasOwn(exported, name))
    .map((exported) => quietly((): unknown => Reflect.get(exported!, name)));
}

/** Whether `require()` finds class-validator at run time, as @nestjs/mapped-types 12 needs it to. */
export function canRequireValidator(): boolean {
  if (loadedExports('MetadataStorage.js', 'getMetadataStorage').length > 0) return true;
  // Read by reflection, since a bundler would try to follow the call.
  const createRequire = Reflect.get(Module, 'createRequire');
  return !!quietly(() => createRequire(process.argv[1]!).resolve('class-validator'));
}
