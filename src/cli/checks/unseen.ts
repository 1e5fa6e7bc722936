import type { Graph } from '../graph/graph.js';
import { type Dependency, isSource, type Provider } from '../graph/model.js';
import { libraryKey } from '../graph/scanner.js';
import { excerpt } from '../project/syntax.js';
import { GLOBAL, keyOf, type LibraryValue, optionsOf } from '../values/value.js';
import type { Analysis } from './analysis.js';
import type { Finding } from './finding.js';
import { changesItself } from './state.js';

/** What the audit could not follow, and what `migrate` must not touch because of it. */
export function* checkUnseen(analysis: Analysis): Iterable<Finding> {
  const { graph } = analysis;
  for (const gap of graph.gaps) yield { kind: 'unfollowed', ...gap };
  yield* checkLibraries(graph);
  // A class may be bound to a string or symbol, but a computed token is hardly ever the class.
  const underOtherTokens = [...graph.perRequest].filter(({ definition }) => definition);
  for (const provider of graph.providers) {
    const { name, node, module, dependencies } = provider;
    const computed = dependencies.find(isComputed);
    if (computed && (!provider.type || changesItself(analysis, provider))) {
      const message = `${name} injects a computed token, and must be rebuilt if that is per-request.`;
      yield { provider, node: computed.node, message, keeps: module ? underOtherTokens : [] };
    }
    if (!graph.perRequest.has(provider)) continue;
    const keep = (message: string, at = node): Finding => {
      return { provider, node: at, message, keeps: [provider] };
    };
    if (computed) yield keep(`${name} injects a computed token.`, computed.node);
    if (provider.hasUnknownScope) yield keep(`The scope of ${name} is computed.`);
    if (provider.key === undefined) yield keep(`The token ${name} is computed.`);
    if (provider.key?.startsWith(libraryKey(''))) {
      const message = `${name} is per-request. Which of the package's providers that reaches is a guess.`;
      yield { kind: 'unfollowed', provider, node, message };
    }
    if (!module && isSource(provider))
      yield { ...keep(`${name} is in no module that could be followed.`), kind: 'unfollowed' };
    const foreign = dependencies.find((each) => mayBePerRequest(graph, each));
    if (foreign) {
      const message = `${name} injects ${excerpt(foreign.token.node)}, which its package may build for each request.`;
      yield keep(message, foreign.node);
    }
  }
}

function isComputed({ token }: Dependency): boolean {
  return optionsOf(token).some((each) => keyOf(each) === undefined);
}

function mayBePerRequest(graph: Graph, { token, targets, special }: Dependency): boolean {
  if (token.kind !== 'library' || targets.length > 0 || special) return false;
  return graph.libraries.verdictOn(token) === 'request-scoped';
}

function* checkLibraries(graph: Graph): Iterable<Finding> {
  const packages = new Map<string, LibraryValue>();
  const add = (value: LibraryValue | undefined): unknown =>
    value && !packages.has(value.package) && packages.set(value.package, value);
  for (const { modules } of graph.applications) for (const { library } of modules) add(library);
  for (const provider of graph.providers) add(inheritsInjection(provider));
  for (const [name, value] of packages) {
    const verdict = graph.libraries.verdictOn(value);
    if (verdict === 'static') continue;
    const message =
      verdict === 'unseen'
        ? `${name} is not installed, so any request scope in it cannot be seen.`
        : `${name} uses Nest's request scope in its own code. What injects from it may be per-request.`;
    yield { kind: 'unfollowed', node: value.node, message };
  }
}

/** The package of a parent class, whose constructor says what is injected. */
function inheritsInjection({ type }: Provider): LibraryValue | undefined {
  const base = type?.foreignBase;
  const hasConstructor = type?.chain.some(({ ownConstructor }) => ownConstructor);
  return base?.kind === 'library' && !hasConstructor && base.package !== GLOBAL ? base : undefined;
}
