import { addTo, excerpt } from '../project/syntax.js';
import { keyOf, optionsOf, propertyOf, type Value } from '../values/value.js';
import { findDecoration } from './decorations.js';
import { specialOf } from './dependencies.js';
import { type Application, type Gap, type Module, needsOf, type Provider } from './model.js';
import { libraryKey } from './scanner.js';

/** The Nest package that provides a driver's classes. */
const WRAPPED_BY: Partial<Record<string, string>> = {
  typeorm: '@nestjs/typeorm',
  mongoose: '@nestjs/mongoose',
  'sequelize-typescript': '@nestjs/sequelize',
  '@mikro-orm/core': '@mikro-orm/nestjs',
};

/** Finds the provider behind each dependency, as Nest's injector would. */
export class Linker {
  /** Every provider by token, for those whose module is not known. */
  readonly #anywhere = new Map<string, Provider[]>();
  readonly #passedOn = new Map<Module, Set<Module>>();

  constructor(
    all: readonly Provider[],
    private readonly gaps: Gap[],
  ) {
    for (const each of all)
      if (each.key !== undefined && ['provider', 'library'].includes(each.role))
        addTo(this.#anywhere, each.key, each);
  }

  linkApplication({ modules, providers }: Application): void {
    const globals = modules.filter(({ isGlobal }) => isGlobal);
    const visible = new Map<Module, Map<Module, number>>();
    const find = (module: Module, key: string): readonly Provider[] | undefined => {
      if (module.providers.has(key)) return module.providers.get(key);
      if (!this.#anywhere.has(key)) return undefined;
      if (!visible.has(module)) visible.set(module, this.#visibleFrom(module, globals));
      const ranks = visible.get(module)!;
      const owners = this.#anywhere
        .get(key)!
        .flatMap(({ module: owner }) => (owner?.exports.has(key) && ranks.has(owner) ? owner : []));
      return owners.sort((a, b) => ranks.get(a)! - ranks.get(b)!)[0]?.providers.get(key);
    };
    for (const provider of providers) this.#link(provider, (key) => find(provider.module!, key));
    const scoped = providers.filter((each) => each.globalToken && hasScopeOfItsOwn(each));
    for (const provider of providers.filter(isEntryPoint)) provider.enhancers.push(...scoped);
    for (const provider of providers) addAsDependent(provider);
  }

  /** For a provider that no module lists, any provider of a token may be the one that it gets. */
  linkUnplaced(provider: Provider): void {
    this.#link(provider, (key) => this.#anywhere.get(key));
    addAsDependent(provider);
  }

  #link(provider: Provider, find: (key: string) => readonly Provider[] | undefined): void {
    for (const dependency of provider.dependencies) {
      const resolve = (token: Value): readonly Provider[] => {
        const key = keyOf(token);
        const from = token.kind === 'library' && (WRAPPED_BY[token.package] ?? token.package);
        const found = (key && find(key)) || (from && find(libraryKey(from)));
        if (found) return found.filter((each) => each !== provider);
        if (key === undefined && provider.module) {
          const message = `${provider.name} injects ${excerpt(token.node)}, a computed token.`;
          this.gaps.push({ node: token.node, message });
        }
        // The application boots, so the provider must be behind something that was not followed.
        return (key && !dependency.isOptional && !from && this.#anywhere.get(key)) || [];
      };
      const special = specialOf(dependency);
      // A test may provide REQUEST itself.
      const isProvided = special === 'request' && provider.module && find(keyOf(dependency.token)!);
      if (special && !isProvided) dependency.special = special;
      else dependency.targets = optionsOf(dependency.token).flatMap(resolve);
    }
  }

  /** The modules whose exports `module` can inject, each with its place in Nest's search. */
  #visibleFrom(module: Module, globals: readonly Module[]): Map<Module, number> {
    const ranks = new Map<Module, number>();
    for (const imported of [...module.imports, ...globals])
      for (const each of this.#withPassedOn(imported))
        if (!ranks.has(each)) ranks.set(each, ranks.size);
    return ranks;
  }

  /** The module, and those that it exports in turn, depth first. */
  #withPassedOn(start: Module): Set<Module> {
    let found = this.#passedOn.get(start);
    if (found) return found;
    this.#passedOn.set(start, (found = new Set()));
    const pending = [start];
    for (let module = pending.pop(); module; module = pending.pop()) {
      if (found.has(module)) continue;
      found.add(module);
      const { imports, exports } = module;
      pending.push(...imports.filter(({ key }) => key && exports.has(key)).reverse());
    }
    return found;
  }
}

function addAsDependent(provider: Provider): void {
  for (const needed of new Set(needsOf(provider))) needed.dependents.push(provider);
}

/** Nest builds a global enhancer with each controller only if the scope is declared on it. */
export function hasScopeOfItsOwn(enhancer: Provider): boolean {
  if (enhancer.isAlias && propertyOf(enhancer.definition, 'scope')) return true;
  const [{ scope } = enhancer] = enhancer.isAlias ? needsOf(enhancer) : [];
  return scope === 'request' || scope === 'transient';
}

export function isResolver({ type }: Provider): boolean {
  return !!type && !!findDecoration(type.allDecorations, '@nestjs/graphql', 'Resolver');
}

function isEntryPoint(provider: Provider): boolean {
  return provider.role === 'controller' || isResolver(provider);
}
