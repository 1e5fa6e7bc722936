import { dirname } from 'node:path';
import { type TS, ts } from './typescript.js';

/**
 * Has each file's imports resolved by its own tsconfig, since in a monorepo `src/a` or `@/a` is
 * another file in each application. A file that has no tsconfig goes by the `joined` options.
 */
export function resolveByOwnConfig(
  host: TS.CompilerHost,
  each: readonly TS.CompilerOptions[],
  joined: TS.CompilerOptions,
): void {
  if (each.length < 2) return;
  const resolverFor = (options: TS.CompilerOptions): Resolver => {
    const cache = ts.createModuleResolutionCache(
      host.getCurrentDirectory(),
      (name) => host.getCanonicalFileName(name),
      options,
    );
    return (name, file, mode) =>
      ts.resolveModuleName(name, file, options, host, cache, undefined, mode).resolvedModule;
  };
  const shared = resolverFor(joined);
  const own = each
    .map((options) => ({
      folder: `${dirname(options.configFilePath as string).replaceAll('\\', '/')}/`,
      resolve: resolverFor(options),
    }))
    .sort((a, b) => b.folder.length - a.folder.length);
  // The older of the two hooks, which TypeScript 4 has too.
  host.resolveModuleNames = (names, file, _reused, _reference, _options, source) => {
    const resolve = own.find(({ folder }) => file.startsWith(folder))?.resolve;
    const mode = source?.impliedNodeFormat;
    return names.map((name) => resolve?.(name, file, mode) ?? shared(name, file, mode));
  };
}

type Resolver = (
  name: string,
  file: string,
  mode: TS.SourceFile['impliedNodeFormat'],
) => TS.ResolvedModuleFull | undefined;
