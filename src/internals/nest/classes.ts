// What Nest's decorators record on a class.
import type { Type } from '@nestjs/common';
import * as keys from '@nestjs/common/constants.js';
import { read } from '../metadata.js';

export interface DeclaredDependency {
  readonly token: unknown;
  readonly optional: boolean;
  /** Set for property injection. Constructor arguments come first, in order. */
  readonly property?: string | symbol;
}

export function declaredDependenciesOf(type: Type): DeclaredDependency[] {
  // A subclass with a constructor of its own must not pick up its parent's @Inject() tokens.
  let owner: object | null = type;
  const declares = (target: object): boolean =>
    [keys.PARAMTYPES_METADATA, keys.SELF_DECLARED_DEPS_METADATA].some((key) =>
      Reflect.hasOwnMetadata(key, target),
    );
  while (owner && !declares(owner)) owner = Object.getPrototypeOf(owner) as object | null;
  const own = <T>(key: string, target = owner): T[] =>
    (target ? (Reflect.getOwnMetadata(key, target) as T[] | undefined) : undefined) ?? [];

  const tokens = [...own<unknown>(keys.PARAMTYPES_METADATA)];
  const parent = owner && (Object.getPrototypeOf(owner) as object);
  const inherited = (parent && read<unknown[]>(keys.SELF_DECLARED_DEPS_METADATA, parent)) ?? [];
  for (const each of own<{ index: number; param: unknown }>(keys.SELF_DECLARED_DEPS_METADATA)) {
    if (!inherited.includes(each)) tokens[each.index] = each.param;
  }
  const optionalArguments = own<number>(keys.OPTIONAL_DEPS_METADATA);
  const properties =
    read<{ key: string | symbol; type: unknown }[]>(keys.PROPERTY_DEPS_METADATA, type) ?? [];
  const optionalProperties = read<unknown[]>(keys.OPTIONAL_PROPERTY_DEPS_METADATA, type) ?? [];
  return [
    ...Array.from(tokens, (token, index) => ({
      token,
      optional: optionalArguments.includes(index),
    })),
    ...properties.map(({ key, type: token }) => ({
      token,
      optional: optionalProperties.includes(key),
      property: key,
    })),
  ];
}

/** The classes in a filter's `@Catch()`. */
export function typesCaughtBy(filter: object): Type[] {
  return read<Type[]>(keys.FILTER_CATCH_EXCEPTIONS, filter) ?? [];
}

export function isGateway(type: object): boolean {
  return read('websockets:is_gateway', type) === true;
}
