/**
 * Returns the one value of that name in the process, so that the ESM and CommonJS builds of this
 * package share it when both are loaded.
 */
export function processWide<T>(name: string, create: () => T): T {
  const slots = globalThis as unknown as Record<symbol, T | undefined>;
  return (slots[Symbol.for(`nestjs-spring-scopes/${name}`)] ??= create());
}
