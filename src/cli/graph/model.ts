import type { TS } from '../project/typescript.js';
import type { LibraryValue, ObjectValue, Value } from '../values/value.js';
import type { ClassInfo } from './classes.js';
import type { Decoration } from './decorations.js';

/** `bean` is any proxied scope of this package. */
export type Scope = 'singleton' | 'request' | 'transient' | 'bean';

/** `library` stands for all the providers of a package's module, which cannot be seen one by one. */
export type Role = 'provider' | 'controller' | 'enhancer' | 'middleware' | 'module' | 'library';

/** Something that Nest's injector builds. A class that two modules list is two of these. */
export interface Provider {
  readonly name: string;
  readonly node: TS.Node;
  readonly role: Role;
  /** The token, as `keyOf` gives it. */
  readonly key: string | undefined;
  /** Missing for a provider that no module was seen to list. */
  readonly module: Module | undefined;
  readonly scope: Scope;
  readonly dependencies: readonly Dependency[];
  readonly type?: ClassInfo;
  /** The `{ provide, … }` object that declares it. */
  readonly definition?: ObjectValue;
  readonly factory?: Value;
  readonly isAlias?: boolean;
  readonly isDurable?: boolean;
  /** Its scope is computed, so it may or may not be Nest's request scope. */
  readonly hasUnknownScope?: boolean;
  /** `APP_GUARD` or one of its kin. */
  readonly globalToken?: string;
  /** The guards, pipes, interceptors and filters that Nest builds with it. */
  readonly enhancers: Provider[];
  /** What injects it, or has it as an enhancer. */
  readonly dependents: Provider[];
}

export interface Dependency {
  /** The parameter, the property, or the item of an `inject` list. */
  readonly node: TS.Node;
  readonly token: Value;
  readonly isOptional: boolean;
  /** The decorator that names the token. */
  readonly decoration?: Decoration;
  /** `request` is Nest's REQUEST, and `proxy` is `@InjectRequest()` or one of its kin. */
  special?: 'request' | 'proxy' | 'inquirer';
  /** More than one where a condition chooses, and none where a package provides it. */
  targets: readonly Provider[];
}

export interface Module {
  readonly name: string;
  readonly key: string | undefined;
  readonly type: ClassInfo | undefined;
  /** For a module from a package: how it is imported. */
  readonly library: LibraryValue | undefined;
  isGlobal: boolean;
  readonly imports: Module[];
  readonly exports: Set<string>;
  readonly providers: Map<string, Provider[]>;
}

/** What one `NestFactory.create()` or testing module builds. */
export interface Application {
  readonly root: Module;
  readonly modules: readonly Module[];
  readonly providers: readonly Provider[];
}

/** A place where the source does not show what Nest will get. */
export interface Gap {
  readonly node: TS.Node;
  readonly message: string;
}

/** What a provider injects or has as an enhancer. */
export function needsOf({ dependencies, enhancers }: Provider): Provider[] {
  return [...dependencies.flatMap(({ targets }) => targets), ...enhancers];
}

/** The providers, and all that `next` leads to from them, nearest first. */
export function closure(
  start: Iterable<Provider>,
  next: (provider: Provider) => Iterable<Provider>,
): Set<Provider> {
  const found = new Set(start);
  for (const provider of found) for (const each of next(provider)) found.add(each);
  return found;
}

export function injectsRequest({ dependencies }: Provider): boolean {
  return dependencies.some(({ special }) => special === 'request');
}

/** Whether Nest's request scope starts here. In a bean, REQUEST is served by this package. */
export function isSource(provider: Provider): boolean {
  return provider.scope === 'request' || (provider.scope !== 'bean' && injectsRequest(provider));
}

/** The providers that an injection gives in the end, behind any `useExisting`. */
export function realTargetsOf({ targets }: Dependency): Provider[] {
  const reached = closure(targets, (each) => (each.isAlias ? needsOf(each) : []));
  return [...reached].filter(({ isAlias }) => !isAlias);
}
