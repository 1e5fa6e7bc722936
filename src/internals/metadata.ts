export function read<T>(key: unknown, target: object, property?: string | symbol): T | undefined {
  return Reflect.getMetadata(key, target, property!) as T | undefined;
}
