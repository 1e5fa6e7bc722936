import { findDecoration } from '../graph/decorations.js';
import type { Graph } from '../graph/graph.js';
import { closure, type Dependency, type Provider, realTargetsOf } from '../graph/model.js';
import { nameOf } from '../project/syntax.js';
import type { TS } from '../project/typescript.js';
import { isFrom } from '../values/value.js';
import { type Mention, ProviderCode } from './provider-code.js';

/** A chain of calls that is longer is taken to reach a bean. */
const DEEPEST_CALL = 100;

/** What the checks share: the graph, each provider's code, and which methods lead to a bean. */
export class Analysis {
  readonly checker: TS.TypeChecker;
  /** The providers that need an instance for each request. The check of state fills it. */
  readonly stateful = new Set<Provider>();
  readonly #code = new Map<Provider, ProviderCode>();
  readonly #reaches = new Map<Provider, Map<string, boolean>>();

  constructor(readonly graph: Graph) {
    this.checker = graph.project.checker;
  }

  codeOf(provider: Provider): ProviderCode {
    let code = this.#code.get(provider);
    if (code) return code;
    code = new ProviderCode(provider, this.checker, (each) => this.isContextual(each));
    this.#code.set(provider, code);
    return code;
  }

  /** Whether the injected value differs between requests, or leads to one that does. */
  isContextual({ special, targets }: Dependency): boolean {
    const isOfRequest = special === 'request' || special === 'proxy';
    return isOfRequest || targets.some((each) => this.graph.contextual.has(each));
  }

  /** Whether the provider is a proxy to those that inject it, or would be after a move. */
  isProxied(provider: Provider): boolean {
    const { scope, factory, dependencies } = provider;
    if (scope === 'bean') return true;
    if (!this.graph.perRequest.has(provider)) return false;
    const hasOtherCause = dependencies.some((each) => this.isContextual(each));
    return !!factory || this.stateful.has(provider) || (scope === 'request' && !hasOtherCause);
  }

  /** Where those that inject the provider name one of its members. */
  readersOf(provider: Provider, member: string): TS.Node[] {
    const dependents = closure(provider.dependents, (each) =>
      each.isAlias ? each.dependents : [],
    );
    return [...dependents]
      .flatMap((each) => this.codeOf(each).mentions)
      .filter(({ dependency }) => realTargetsOf(dependency).includes(provider))
      .flatMap(({ uses }) => uses.filter((use) => use.member === member).map(({ node }) => node));
  }

  /** Whether this mention of a dependency can end up at a bean or at the request. */
  reachesContext({ dependency, uses }: Mention, depth = 0): boolean {
    if (dependency.special) return true;
    return realTargetsOf(dependency).some((target) =>
      uses.some(({ member }) => this.#memberReaches(target, member, depth)),
    );
  }

  #memberReaches(provider: Provider, member: string | undefined, depth: number): boolean {
    if (!this.graph.contextual.has(provider)) return false;
    if (!member || !provider.type || this.isProxied(provider) || depth > DEEPEST_CALL) return true;
    if (!this.#reaches.has(provider)) this.#reaches.set(provider, new Map());
    const known = this.#reaches.get(provider)!;
    if (known.has(member)) return known.get(member)!;
    // In a circle of calls, the answer errs on the safe side.
    known.set(member, true);
    const code = this.codeOf(provider);
    const roots = provider.type.chain.flatMap(({ node }) =>
      node.members.filter((each) => nameOf(each) === member),
    );
    const reaches =
      code.injectedFields.has(member) ||
      roots.length === 0 ||
      code.mentionsFrom(roots).some((each) => this.reachesContext(each, depth + 1));
    known.set(member, reaches);
    return reaches;
  }
}

export function isGuard({ type }: Pick<Provider, 'type'>): boolean {
  return !!type && (type.has('canActivate') || extendsPassport({ type }, 'AuthGuard'));
}

export function extendsPassport({ type }: Pick<Provider, 'type'>, name: string): boolean {
  return isFrom(type?.foreignBase, '@nestjs/passport', name);
}

export function isGateway({ type }: Provider): boolean {
  return !!type && !!findDecoration(type.allDecorations, '@nestjs/websockets', 'WebSocketGateway');
}
