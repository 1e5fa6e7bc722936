import type { Provider } from '../graph/model.js';
import * as syntax from '../project/syntax.js';
import { type TS, ts } from '../project/typescript.js';
import type { Analysis } from './analysis.js';
import type { Finding } from './finding.js';
import { calleeOf, usesOf } from './uses.js';

/** Built-in objects that a proxy cannot pass for, in `Array.isArray` or in JSON. */
const EXOTIC = /^(Readonly)?Array$|^(Date|Buffer|RegExp|\w+\d+Array)$/;
const DEEPEST_CALL = 3;

export interface FactoryResult {
  readonly isAsync: boolean;
  readonly isCallable: boolean;
  /** Why a proxy may be unable to stand for the result. */
  readonly flaw?: { readonly node: TS.Node; readonly text: string; readonly isSeen: boolean };
}

/** A proxy is always an object, so a factory that gives anything else changes answers when moved. */
export function* checkFactories(analysis: Analysis): Iterable<Finding> {
  for (const provider of analysis.graph.contextual) {
    if (!provider.factory || !analysis.isProxied(provider)) continue;
    const { flaw } = resultOf(analysis, provider);
    if (!flaw || (provider.scope === 'bean' && !flaw.isSeen)) continue;
    const message = `The factory of ${provider.name} ${flaw.text}.`;
    const kind = provider.factory.kind === 'function' ? 'factory-result' : undefined;
    yield { kind, provider, node: flaw.node, message, keeps: [provider] };
  }
}

export function resultOf({ checker }: Analysis, { factory, node }: Provider): FactoryResult {
  if (factory?.kind !== 'function') {
    const flaw = { node, text: 'is not written in this project', isSeen: false };
    return { isAsync: false, isCallable: false, flaw };
  }
  const returned = syntax.returnsOf(factory.node).flatMap(branchesOf);
  const types = returned.map((each) => checker.getTypeAtLocation(each));
  const flaws = flawsOf(checker, factory.node, 0);
  const callable = types.map((type) => isCallable(awaited(checker, type)));
  if (new Set(callable).size > 1)
    flaws.push({ node, text: 'gives a function at times, and at times not', isSeen: false });
  return {
    isAsync:
      syntax.hasModifier(factory.node, ts.SyntaxKind.AsyncKeyword) ||
      types.some((type) => awaited(checker, type) !== type),
    isCallable: callable.includes(true),
    flaw: flaws.find(({ isSeen }) => isSeen) ?? flaws[0],
  };
}

type Flaw = NonNullable<FactoryResult['flaw']>;

function flawsOf(checker: TS.TypeChecker, made: TS.FunctionLikeDeclaration, depth: number): Flaw[] {
  const flaws = syntax
    .returnsOf(made)
    .flatMap(branchesOf)
    .flatMap((node): Flaw[] => {
      const flaw = flawIn(checker, node, made);
      if (flaw) return [flaw];
      // Without strictNullChecks, a function's declared type hides its nulls.
      const callee = ts.isCallExpression(node) && depth < DEEPEST_CALL && calleeOf(checker, node);
      const inner = callee ? flawsOf(checker, callee, depth + 1) : [];
      return inner.filter(({ text }) => /^can give (null|undefined)/.test(text));
    });
  if (made.body && ts.isBlock(made.body) && !alwaysLeaves(made.body))
    flaws.push({ node: made, text: 'can give undefined, by reaching its end', isSeen: true });
  return flaws;
}

function flawIn(checker: TS.TypeChecker, node: TS.Node, made: TS.Node): Flaw | undefined {
  const seen = (text: string): Flaw => ({ node, text, isSeen: true });
  if (ts.isReturnStatement(node)) return seen('can give undefined');
  const written = syntax.excerpt(node);
  const whole = awaited(checker, checker.getTypeAtLocation(node));
  const { Any, Unknown, Object, Intersection, NonPrimitive } = ts.TypeFlags;
  const parts = whole.isUnion() ? whole.types : [whole];
  const plain = parts.find(
    (type) =>
      !(type.flags & (Any | Unknown | Object | Intersection | NonPrimitive)) ||
      (type.isIntersection() && type.types.some(({ flags }) => !(flags & Object))) ||
      EXOTIC.test(type.getSymbol()?.name ?? '') ||
      ts.isArrayLiteralExpression(node),
  );
  if (plain) {
    const what = checker.typeToString(checker.getBaseTypeOfLiteralType(plain));
    return seen(what === written ? `can give ${what}` : `can give ${what}, from ${written}`);
  }
  if (ts.isNewExpression(node) || ts.isObjectLiteralExpression(node)) return undefined;
  if (isUncheckedRead(checker, node, made))
    return seen(`gives ${written}, which may be missing or a primitive`);
  if (!parts.some(({ flags }) => flags & (Any | Unknown))) return undefined;
  return { node, text: `gives ${written}, whose type does not show an object`, isSeen: false };
}

/** Something taken from an argument, such as `request.user`. Its declared type proves nothing. */
function isUncheckedRead(checker: TS.TypeChecker, node: TS.Node, made: TS.Node): boolean {
  const root = syntax.rootOf(node as TS.Expression);
  const declaration = ts.isIdentifier(root) && checker.getSymbolAtLocation(root)?.valueDeclaration;
  if (!declaration || syntax.enclosingFunction(declaration) !== made) return false;
  if (root === node && !ts.isParameter(declaration)) {
    const tests = syntax.referencesTo(root).flatMap((each) => usesOf(checker, each));
    if (tests.some(({ kind }) => kind === 'truthy')) return false;
  }
  const variable = ts.findAncestor(declaration, ts.isVariableDeclaration);
  if (!variable || syntax.enclosingFunction(variable) !== made) return true;
  const { initializer } = variable;
  if (!initializer || initializer.end > node.pos) return false;
  return isUncheckedRead(checker, syntax.unwrap(initializer), made);
}

/** The expressions that can be the result, without the casts that would hide their types. */
function branchesOf(returned: TS.Node): TS.Node[] {
  if (ts.isReturnStatement(returned)) return [returned];
  const node = syntax.unwrap(returned as TS.Expression);
  if (ts.isAwaitExpression(node)) return branchesOf(node.expression);
  return ts.isConditionalExpression(node)
    ? [node.whenTrue, node.whenFalse].flatMap(branchesOf)
    : [node];
}

function alwaysLeaves(node: TS.Node | undefined): boolean {
  if (!node) return false;
  if (ts.isBlock(node) || ts.isDefaultClause(node)) return node.statements.some(alwaysLeaves);
  if (ts.isIfStatement(node)) return [node.thenStatement, node.elseStatement].every(alwaysLeaves);
  if (ts.isSwitchStatement(node)) return node.caseBlock.clauses.some(alwaysLeaves);
  if (ts.isTryStatement(node))
    return [node.tryBlock, node.catchClause?.block ?? node.tryBlock].every(alwaysLeaves);
  return ts.isReturnStatement(node) || ts.isThrowStatement(node);
}

function awaited(checker: TS.TypeChecker, type: TS.Type): TS.Type {
  return checker.getAwaitedType(type) ?? type;
}

function isCallable(type: TS.Type): boolean {
  return type.getCallSignatures().length + type.getConstructSignatures().length > 0;
}
