import type { TS } from '../project/typescript.js';

/** What an expression would be at run time, as far as the source shows it. */
export type Value =
  | LiteralValue
  | ArrayValue
  | ObjectValue
  | ClassValue
  | FunctionValue
  | LibraryValue
  | (Origin & { readonly kind: 'symbol'; readonly key: string; readonly label: string })
  | (Origin & { readonly kind: 'file'; readonly file: TS.SourceFile })
  | (Origin & { readonly kind: 'either'; readonly options: readonly Value[] })
  | (Origin & { readonly kind: 'unknown' });

interface Origin {
  /** Where the value is written. */
  readonly node: TS.Node;
}

export interface LiteralValue extends Origin {
  readonly kind: 'literal';
  readonly value: string | number | boolean | null | undefined;
}

export interface ArrayValue extends Origin {
  readonly kind: 'array';
  readonly items: readonly Value[];
}

export interface ObjectValue extends Origin {
  readonly kind: 'object';
  /** Each is worked out when it is first asked for. */
  readonly properties: ReadonlyMap<string, () => Value>;
  /** A spread or a computed key that may add more properties. */
  readonly gap?: TS.Node;
}

export interface ClassValue extends Origin {
  readonly kind: 'class';
  readonly node: TS.ClassLikeDeclaration;
  readonly frame: Frame;
  readonly key: string;
}

export interface FunctionValue extends Origin {
  readonly kind: 'function';
  readonly node: TS.FunctionLikeDeclaration;
  readonly frame: Frame;
  readonly self?: Value;
}

/** Something from a package, known by how it was reached: `TypeOrmModule.forFeature(…)`. */
export interface LibraryValue extends Origin {
  readonly kind: 'library';
  readonly package: string;
  readonly path: readonly string[];
  /** Equal for two values that are reached in the same way. */
  readonly key: string;
  /** Set on the result of a call. */
  readonly args?: readonly Value[];
  /** The project's class that inherits this static member. */
  readonly heir?: ClassValue;
}

/** The variables of one call of a function. */
export interface Frame {
  readonly owner?: TS.Node;
  readonly parent?: Frame;
  readonly self?: Value;
  readonly values: Map<TS.Node, Value>;
}

/** The `package` of names that no file imports, such as `Object` and `process`. */
export const GLOBAL = '(global)';
export const OWN_PACKAGE = 'nestjs-spring-scopes';

let keys = 0;

export const newKey = (): string => `#${++keys}`;

export const unknown = (node: TS.Node): Value => ({ kind: 'unknown', node });

export const literal = (node: TS.Node, value: LiteralValue['value']): Value => ({
  kind: 'literal',
  node,
  value,
});

export function library(node: TS.Node, from: string, path: readonly string[]): LibraryValue {
  return { kind: 'library', node, package: from, path, key: [from, ...path].join('.') };
}

export function objectOf(node: TS.Node, properties: Record<string, Value>): ObjectValue {
  const entries = Object.entries(properties).map(([name, value]) => [name, () => value] as const);
  return { kind: 'object', node, properties: new Map(entries) };
}

const MOST_OPTIONS = 1000;

/** One of several values, where a condition decides that is only known at run time. */
export function either(node: TS.Node, values: readonly Value[]): Value {
  const options = [...new Set(values.flatMap(optionsOf))];
  if (options.length > MOST_OPTIONS) return unknown(node);
  if (options.length > 1) return { kind: 'either', node, options };
  return options[0] ?? literal(node, undefined);
}

export function optionsOf(value: Value): readonly Value[] {
  return value.kind === 'either' ? value.options : [value];
}

/** Everything that a list may hold, without the blanks that conditions leave in it. */
export function itemsOf(value: Value | undefined): Value[] {
  if (!value || truthOf(value) === false) return [];
  if (value.kind === 'either') return value.options.flatMap(itemsOf);
  return value.kind === 'array' ? value.items.flatMap(itemsOf) : [value];
}

export function propertyOf(value: Value | undefined, name: string): Value | undefined {
  if (value?.kind === 'either') {
    const found = value.options.flatMap((option) => propertyOf(option, name) ?? []);
    return found.length > 0 ? either(value.node, found) : undefined;
  }
  const found = value?.kind === 'object' ? value.properties.get(name)?.() : undefined;
  return found?.kind === 'literal' && found.value === undefined ? undefined : found;
}

/** Whether the value is truthy, if that is known. */
export function truthOf(value: Value): boolean | undefined {
  if (value.kind === 'literal') return Boolean(value.value);
  return ['unknown', 'either', 'library'].includes(value.kind) ? undefined : true;
}

export function textOf(value: Value | undefined): string | undefined {
  return value?.kind === 'literal' && typeof value.value === 'string' ? value.value : undefined;
}

/** What makes two injection tokens the same one. A value that the source does not fix has none. */
export function keyOf(value: Value): string | undefined {
  if (value.kind === 'literal') return JSON.stringify(value.value);
  if (value.kind === 'class' || value.kind === 'symbol') return value.key;
  if (value.kind !== 'library' || value.package === GLOBAL) return undefined;
  return value.args?.some((each) => keyOf(each) === undefined) ? undefined : value.key;
}

/** Whether the value is that export of that package, or the result of calling it. */
export function isFrom(value: Value | undefined, from: string, path: string): boolean {
  return value?.kind === 'library' && value.package === from && value.path.join('.') === path;
}

export function once<T>(compute: () => T): () => T {
  let result: { value: T } | undefined;
  return (): T => (result ??= { value: compute() }).value;
}
