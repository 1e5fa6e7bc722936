import { closure, needsOf, type Provider, realTargetsOf } from '../graph/model.js';
import * as syntax from '../project/syntax.js';
import { ts } from '../project/typescript.js';
import { isFrom } from '../values/value.js';
import { type Analysis, extendsPassport, isGuard } from './analysis.js';
import type { Finding } from './finding.js';
import type { Mention } from './provider-code.js';
import { changesItself, statementsOfConstructors } from './state.js';

/** What happens while an instance is built. Nest builds before guards, and this package after them. */
export function* checkConstruction(analysis: Analysis): Iterable<Finding> {
  const { graph } = analysis;
  const setByGuards = propertiesSetByGuards(analysis);
  const guarded = (mentions: readonly Mention[]): string | undefined =>
    mentions
      .filter(({ dependency }) => dependency.special === 'request')
      .flatMap(({ uses }) => uses)
      .find(({ member = '' }) => setByGuards.has(member))?.member;
  const usedByGuards = closure(graph.providers.filter(isGuard), needsOf);
  const changedByGuards = [...graph.perRequest].filter(
    (each) =>
      guarded(analysis.codeOf(each).mentions) ??
      (usedByGuards.has(each) && changesItself(analysis, each)),
  );
  const showsGuards = closure(changedByGuards, ({ dependents }) => dependents);

  for (const provider of graph.contextual) {
    const mentions = analysis.codeOf(provider).mentionsInConstruction();
    const use = mentions.find((each) => analysis.reachesContext(each));
    if (provider.type && use) {
      const message = `${provider.name} uses ${syntax.excerpt(use.node)} while it is built, which a singleton does at boot.`;
      const kind = provider.scope === 'singleton' ? 'constructor-use' : undefined;
      if (graph.perRequest.has(provider)) analysis.stateful.add(provider);
      yield { kind, provider, node: use.node, message, needsOwnInstance: true };
    }
    if (!graph.perRequest.has(provider)) continue;
    const early = mentions.find(
      (each) =>
        guarded([each]) ??
        (realTargetsOf(each.dependency).some((target) => showsGuards.has(target)) &&
          each.uses.some(({ kind }) => kind === 'member')),
    );
    if (!early) continue;
    const read = syntax.excerpt(early.uses[0]!.node);
    const message = `${provider.name} reads ${read} before guards can change it, and as a bean would read it after them.`;
    yield { kind: 'early-read', provider, node: early.node, message, keeps: [provider] };
  }
}

/** Whether building the class can throw, or do or read something that should not wait for first use. */
export function buildsWithEffect(analysis: Analysis, provider: Provider): boolean {
  const code = analysis.codeOf(provider);
  if (statementsOfConstructors(code).length + code.mentionsInConstruction().length > 0) return true;
  let calls = false;
  for (const root of code.construction) {
    syntax.walkOwnCode(root, (node) => {
      calls ||= ts.isCallExpression(node) && node.expression.kind !== ts.SyntaxKind.SuperKeyword;
      calls ||= ts.isNewExpression(node) && syntax.calledName(node) === 'Date';
    });
  }
  return calls;
}

/** The names that guards assign on objects other than themselves, such as `request.user`. */
function propertiesSetByGuards({ graph }: Analysis): Set<string> {
  const names = new Set<string>();
  const types = graph.landmarks.classes.map((node) => graph.classes.declaredAt(node));
  for (const type of types) {
    if (extendsPassport({ type }, 'AuthGuard')) names.add('user');
    if (!isGuard({ type })) continue;
    syntax.walk(type.node, (node) => {
      const target = syntax.isAssignment(node) && syntax.unwrap(node.left);
      if (target && syntax.isAccess(target) && !syntax.isThis(target.expression))
        names.add(syntax.memberOf(target) ?? '');
    });
  }
  const isPassport = (call: Parameters<typeof graph.evaluator.evaluate>[0]): boolean =>
    isFrom(graph.evaluator.evaluate(call), '@nestjs/passport', 'AuthGuard');
  if (graph.landmarks.callsOf('AuthGuard').some(isPassport)) names.add('user');
  names.delete('');
  return names;
}
