import { type Provider, realTargetsOf } from '../graph/model.js';
import * as syntax from '../project/syntax.js';
import { type TS, ts } from '../project/typescript.js';
import { OWN_PACKAGE } from '../values/value.js';
import type { Analysis } from './analysis.js';
import type { Finding } from './finding.js';
import type { Mention } from './provider-code.js';
import { isStoredInOwnField } from './proxies.js';
import { type Use, usesOf } from './uses.js';

const TIMERS = new Set(['setTimeout', 'setImmediate', 'setInterval', 'nextTick', 'queueMicrotask']);
const PROMISE_METHODS = ['then', 'catch', 'finally'];
/** Functions that call their argument in the context of their caller. */
const CALLS_IN_CONTEXT = new Set([
  ...TIMERS,
  ...PROMISE_METHODS,
  ...'every filter find findIndex findLast flatMap forEach from map reduce replace replaceAll some'
    .concat(' sort toSorted Promise DataLoader Brackets where andWhere orWhere bind call apply')
    .concat(' transaction $transaction withTransaction transactional startActiveSpan')
    .split(' '),
]);
const PACKAGES_IN_CONTEXT = /^(lodash|ramda|remeda|dataloader$)/;
/** Observables that start with their subscriber, unlike a Subject that others feed. */
const COLD_SOURCES = /^(handle|of|from|defer|forkJoin|get|post|put|patch|delete|request)$/;

/** Code that reaches a bean after its request has ended, or from inside another request. */
export function* checkLateWork(analysis: Analysis, allowsLateAccess: boolean): Iterable<Finding> {
  for (const provider of analysis.graph.contextual) {
    const code = analysis.codeOf(provider);
    if (code.mentions.length === 0 && provider.scope !== 'bean' && !analysis.isProxied(provider))
      continue;
    const captured = capturesOf(code.mentions);
    const reachedFrom = (node: TS.Node): Mention[] =>
      [...code.mentionsFrom([node]), ...(captured.get(node) ?? [])].filter((each) =>
        analysis.reachesContext(each),
      );
    const roots = provider.type?.chain.map(({ node }) => node) ?? code.construction;
    const own = [...roots.flatMap(callsAndCallbacksIn), ...code.methodValues()];
    for (const node of new Set([...own, ...captured.keys()])) {
      const isCallback = isCallbackValue(node);
      if (!isCallback && (allowsLateAccess || !startsLateWork(node))) continue;
      const reached = reachedFrom(node);
      if (reached.length === 0) continue;
      if (isCallback) yield* checkCallback(analysis, provider, node, reached);
      else if (isUnawaited(analysis, node as TS.CallExpression)) {
        const message = `${provider.name} does not await ${syntax.excerpt(node)}, which can reach a bean after the response.`;
        yield { kind: 'unawaited-call', provider, node, message };
      }
    }
  }
}

/** The callbacks that use an injected value through a variable or parameter of the code around them. */
function capturesOf(mentions: readonly Mention[]): Map<TS.Node, Mention[]> {
  const captures = new Map<TS.Node, Mention[]>();
  for (const mention of mentions) {
    const aroundMention = functionsAround(mention.node);
    for (const { node } of mention.uses) {
      // The outermost function has the value as its parameter.
      for (const each of functionsAround(node).slice(0, -1))
        if (syntax.isInlineFunction(each) && !aroundMention.includes(each))
          syntax.addTo(captures, each, mention);
    }
  }
  return captures;
}

function functionsAround(node: TS.Node): TS.Node[] {
  const owner = syntax.enclosingFunction(node);
  return owner ? [owner, ...functionsAround(owner)] : [];
}

function callsAndCallbacksIn(root: TS.Node): TS.Node[] {
  const found: TS.Node[] = [];
  syntax.walk(root, (node) => {
    if (ts.isCallExpression(node) || syntax.isInlineFunction(node)) found.push(node);
    return !ts.isDecorator(node);
  });
  return found;
}

function isCallbackValue(node: TS.Node): boolean {
  return !ts.isCallExpression(node) || syntax.calledName(node) === 'bind';
}

/** A timer, or a call whose result nothing takes. */
function startsLateWork(node: TS.Node): boolean {
  if (TIMERS.has(syntax.calledName(node as TS.CallExpression))) return true;
  const { parent } = syntax.withWrappers(node);
  return ts.isExpressionStatement(parent) || ts.isVoidExpression(parent);
}

function isUnawaited(analysis: Analysis, call: TS.CallExpression): boolean {
  const name = syntax.calledName(call);
  if (ts.findAncestor(call, (node) => ts.isCallExpression(node) && isOurs(analysis, node)))
    return false;
  if (TIMERS.has(name)) return !ts.findAncestor(call, isNewPromise);
  if (PROMISE_METHODS.includes(name) || ts.isVoidExpression(call.parent)) return true;
  const takesAsync = call.arguments.some((each) =>
    syntax.hasModifier(each, ts.SyntaxKind.AsyncKeyword),
  );
  if (name === 'forEach' && takesAsync) return true;
  return analysis.checker.getTypeAtLocation(call).getProperty('then') !== undefined;
}

function isNewPromise(node: TS.Node): boolean {
  return ts.isNewExpression(node) && syntax.calledName(node) === 'Promise';
}

function isOurs({ graph }: Analysis, call: TS.CallExpression): boolean {
  return packageOf(graph, call) === OWN_PACKAGE;
}

function packageOf(
  { evaluator }: Analysis['graph'],
  call: TS.CallExpression | TS.NewExpression,
): string {
  const root = syntax.rootOf(call.expression);
  const callee = ts.isIdentifier(root) && evaluator.evaluate(root);
  return callee && callee.kind === 'library' ? callee.package : '';
}

/** Under Nest's scope a callback keeps its instances. A proxy gives it those of whoever calls it. */
function* checkCallback(
  analysis: Analysis,
  provider: Provider,
  callback: TS.Node,
  reached: readonly Mention[],
): Iterable<Finding> {
  const handover = usesOf(analysis.checker, callback).find((use) =>
    use.kind === 'stored'
      ? !isStoredInOwnField(analysis, provider, use)
      : ['passed', 'identity'].includes(use.kind) && !keepsContext(analysis, use),
  );
  if (!handover) return;
  const keepsTreeOf = reached.flatMap(({ dependency }) => realTargetsOf(dependency));
  const isRealRequest = ({ dependency }: Mention): boolean =>
    dependency.special === 'request' && provider.scope !== 'singleton';
  yield {
    kind: reached.every(isRealRequest) ? undefined : 'kept-reference',
    provider,
    node: callback,
    message: `${provider.name} hands a callback that uses ${syntax.excerpt(reached[0]!.node)} to ${receiverOf(handover)}, which may call it from another request.`,
    needsOwnInstance: reached.some(({ dependency }) => dependency.special),
    keepsTreeOf,
  };
}

function receiverOf({ node }: Use): string {
  const isCall = ts.isCallExpression(node) || ts.isNewExpression(node);
  if (isCall) return `${syntax.excerpt(node.expression)}()`;
  return syntax.excerpt(ts.isBinaryExpression(node) ? node.left : node);
}

function keepsContext(analysis: Analysis, { node }: Use): boolean {
  if (!ts.isCallExpression(node) && !ts.isNewExpression(node)) return false;
  const from = packageOf(analysis.graph, node);
  const name = syntax.calledName(node);
  if (from === OWN_PACKAGE || PACKAGES_IN_CONTEXT.test(from)) return true;
  if (node.expression.kind === ts.SyntaxKind.SuperKeyword) {
    const base = ts.findAncestor(node, ts.isClassLike)?.heritageClauses?.[0]?.types[0];
    return CALLS_IN_CONTEXT.has(base?.expression.getText() ?? '');
  }
  if (from !== 'rxjs' && name !== 'subscribe') return CALLS_IN_CONTEXT.has(name);
  let source: TS.Node = from === 'rxjs' && !COLD_SOURCES.test(name) ? node.parent : node;
  while (ts.isCallExpression(source) && /^(pipe|subscribe)$/.test(syntax.calledName(source))) {
    if (!syntax.isAccess(source.expression)) return false;
    source = syntax.unwrap(source.expression.expression);
  }
  // `subjects.get(id)` is no HTTP call.
  if (!ts.isCallExpression(source)) return false;
  const isLookup =
    syntax.calledName(source) === 'get' && !/http/i.test(source.expression.getText());
  return COLD_SOURCES.test(syntax.calledName(source)) && !isLookup;
}
