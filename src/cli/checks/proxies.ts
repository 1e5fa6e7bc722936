import { type Provider, realTargetsOf } from '../graph/model.js';
import { enclosingFunction, excerpt, nameOf } from '../project/syntax.js';
import { ts } from '../project/typescript.js';
import type { Analysis } from './analysis.js';
import type { Finding } from './finding.js';
import type { Mention } from './provider-code.js';
import { type Use, usesOf } from './uses.js';

/** Code that can tell one object for all requests from the object of its own request. */
export function* checkProxyUses(analysis: Analysis): Iterable<Finding> {
  for (const provider of analysis.graph.contextual) {
    const code = analysis.codeOf(provider);
    for (const mention of [...code.mentions, ...mentionsFromOutside(analysis, provider)]) {
      const check = mention.dependency.special ? checkUseOfRequest : checkUseOfBean;
      for (const use of mention.uses) yield* check(analysis, provider, mention, use);
    }
    if (!analysis.graph.perRequest.has(provider)) continue;
    const stored = code.bareThis
      .flatMap((node) => usesOf(analysis.checker, node))
      .find((use) => use.kind === 'stored' && !isStoredInOwnField(analysis, provider, use));
    if (!stored) continue;
    const message = `${provider.name} is stored by ${excerpt(stored.node)}, where other requests may call it.`;
    yield { kind: 'kept-reference', provider, node: stored.node, message, keepsTreeOf: [provider] };
  }
}

/** What others do with an injected value that the class gives out, by a field, getter or method. */
function* mentionsFromOutside(analysis: Analysis, provider: Provider): Iterable<Mention> {
  const code = analysis.codeOf(provider);
  const exits = [...code.injectedFields].filter(([, dependency]) => dependency);
  const readers = exits.flatMap(([name, dependency]) =>
    analysis.readersOf(provider, name).map((node) => ({ dependency: dependency!, node })),
  );
  for (const { dependency, uses } of code.mentions) {
    for (const { kind, node: returned, isWrapped } of uses) {
      const member = kind === 'returned' && !isWrapped && enclosingFunction(returned);
      if (!member || !ts.isClassElement(member)) continue;
      const name = nameOf(member);
      for (const node of [
        ...(code.fieldUses.get(name) ?? []),
        ...analysis.readersOf(provider, name),
      ])
        readers.push({
          dependency,
          node: ts.isCallExpression(node.parent) && !ts.isGetAccessor(member) ? node.parent : node,
        });
    }
  }
  for (const reader of readers) yield { ...reader, uses: usesOf(analysis.checker, reader.node) };
}

function* checkUseOfRequest(
  _analysis: Analysis,
  provider: Provider,
  { dependency, node }: Mention,
  use: Use,
): Iterable<Finding> {
  if (['member', 'truthy', 'iterated'].includes(use.kind)) return;
  const isCompared = use.kind === 'identity';
  const message = isCompared
    ? `${provider.name} goes by the identity of ${excerpt(node)}, and a proxy is one object for all requests.`
    : `${provider.name} hands the request on, in ${excerpt(use.node)}.`;
  if (dependency.special === 'request') {
    // A bean gets the real request.
    const kind = isCompared && provider.scope === 'singleton' ? 'proxy-test' : undefined;
    yield { kind, provider, node: use.node, message, needsOwnInstance: true };
  } else if (isCompared) yield { kind: 'proxy-test', provider, node: use.node, message };
}

function* checkUseOfBean(
  analysis: Analysis,
  provider: Provider,
  { dependency, node }: Mention,
  use: Use,
): Iterable<Finding> {
  const targets = realTargetsOf(dependency).filter((each) => analysis.graph.contextual.has(each));
  const proxied = targets.filter((each) => analysis.isProxied(each));
  const at = { provider, node: use.node };
  const name = excerpt(node);
  if (use.kind === 'truthy' && proxied.length > 0 && !dependency.isOptional) {
    const message = `${provider.name} tests ${name}, and a proxy is always truthy.`;
    // An instance of a class was always truthy too.
    yield { ...at, kind: 'proxy-test', message, keeps: proxied.filter(({ factory }) => factory) };
  } else if (use.kind === 'identity') {
    const message = `${provider.name} goes by the identity of ${name}, and a proxy is one object for all requests.`;
    yield { ...at, kind: proxied.length > 0 ? 'proxy-test' : undefined, message, keeps: targets };
  } else if (use.kind === 'stored' && !isStoredInOwnField(analysis, provider, use)) {
    const message = `${provider.name} stores ${name}, which then acts for whichever request reads it.`;
    const kind = proxied.length > 0 ? 'kept-reference' : undefined;
    yield { ...at, kind, message, keepsTreeOf: targets };
  }
}

/** A class that writes its own fields is built for each request, so they go no further. */
export function isStoredInOwnField(analysis: Analysis, provider: Provider, { node }: Use): boolean {
  const isOwn = provider.type?.chain.some(
    (each) => !!ts.findAncestor(node, (n) => n === each.node),
  );
  if (!isOwn) return false;
  if (ts.isPropertyDeclaration(node)) return true;
  const field = /^this\.(#?[\w$]+)/.exec(node.getText())?.[1];
  return field !== undefined && !analysis.codeOf(provider).injectedFields.has(field);
}
