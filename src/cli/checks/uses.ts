import { isOwnFile } from '../project/project.js';
import * as syntax from '../project/syntax.js';
import { type TS, ts } from '../project/typescript.js';

const DEEPEST_STEP = 8;
const KEYED_METHODS = ['get', 'has', 'set', 'add', 'delete', 'includes', 'indexOf'];
const STORING_METHODS = ['push', 'unshift', 'set', 'add', 'next', 'enqueue'];

/** One thing that the code does with a value. */
export interface Use {
  /** `passed` is to a function whose code cannot be seen, and `identity` is `===` or a Map's key. */
  readonly kind:
    | 'member'
    | 'called'
    | 'iterated'
    | 'truthy'
    | 'identity'
    | 'stored'
    | 'passed'
    | 'returned'
    | 'other';
  /** The expression that does it. */
  readonly node: TS.Node;
  readonly member?: string;
  /** The value is inside an object or array there. */
  readonly isWrapped?: boolean;
}

/** Follows a value through local variables, literals and the project's functions, to its uses. */
export function usesOf(checker: TS.TypeChecker, start: TS.Node): Use[] {
  const uses: Use[] = [];
  const seen = new Set<TS.Node>();

  function follow(value: TS.Node, isWrapped: boolean, depth: number): void {
    const node = syntax.withWrappers(value);
    const { parent } = node;
    if (seen.has(node)) return;
    seen.add(node);
    const add = (kind: Use['kind'], at: TS.Node = parent, member?: string): void => {
      const isAboutWrapper = isWrapped && !['stored', 'passed', 'returned'].includes(kind);
      uses.push({ kind: isAboutWrapper ? 'other' : kind, node: at, member, isWrapped });
    };
    const onward = (next: TS.Node, wraps = isWrapped): void => follow(next, wraps, depth);
    const bind = (name: TS.BindingName): void => {
      if (depth > DEEPEST_STEP) return add('passed');
      if (ts.isIdentifier(name))
        return syntax.referencesTo(name).forEach((each) => follow(each, isWrapped, depth + 1));
      for (const each of name.elements)
        if (ts.isBindingElement(each))
          add('member', each, syntax.nameOf({ name: each.propertyName ?? each.name }));
    };

    if (syntax.isAccess(parent) && parent.expression === node)
      return add('member', parent, syntax.memberOf(parent));
    if (ts.isBindingElement(node)) return bind(node.name);
    if (ts.isVariableDeclaration(parent)) return bind(parent.name);
    if (ts.isCallExpression(parent) || ts.isNewExpression(parent)) {
      if (parent.expression === node) return add('called');
      const index = parent.arguments!.indexOf(node as TS.Expression);
      const parameter = parameterOf(checker, parent, index);
      if (parameter) return bind(parameter.name);
      add(kindOfArgument(parent, index, node, isWrapped));
      // An instance of the project's own class holds its arguments, as a literal would.
      return ts.isNewExpression(parent) && calleeOf(checker, parent)
        ? onward(parent, true)
        : undefined;
    }
    if (ts.isBinaryExpression(parent)) {
      const { kind, flowsOn } = inBinary(parent, node);
      const target = syntax.unwrap(parent.left);
      if (kind === 'stored' && isLocal(checker, target)) return bind(target);
      if (kind) add(kind);
      return flowsOn ? onward(parent) : undefined;
    }
    if (ts.isConditionalExpression(parent))
      return parent.condition === node ? add('truthy', node) : onward(parent);
    if (ts.isAwaitExpression(parent)) return onward(parent);
    if (ts.isPropertyAssignment(parent) || ts.isShorthandPropertyAssignment(parent))
      return onward(parent.parent, true);
    if (ts.isArrayLiteralExpression(parent)) return onward(parent, true);
    if (ts.isPropertyDeclaration(parent)) return add('stored');
    if (ts.isIfStatement(parent) || ts.isWhileStatement(parent)) return add('truthy', node);
    if (ts.isTypeOfExpression(parent) || isNegation(parent)) return add('truthy');
    if (ts.isSwitchStatement(parent) || ts.isCaseClause(parent)) return add('identity', node);
    if (ts.isSpreadElement(parent) || ts.isSpreadAssignment(parent) || ts.isForOfStatement(parent))
      return add('iterated', node);
    add(ts.isReturnStatement(parent) || ts.isArrowFunction(parent) ? 'returned' : 'other', node);
  }

  follow(start, false, 0);
  return uses;
}

/** The function that a call runs, if that is the project's own and has a body. */
export function calleeOf(
  checker: TS.TypeChecker,
  call: TS.CallExpression | TS.NewExpression,
): TS.FunctionLikeDeclaration | undefined {
  const callee = checker.getResolvedSignature(call)?.declaration as TS.FunctionLikeDeclaration;
  return callee?.body && isOwnFile(callee.getSourceFile()) ? callee : undefined;
}

function parameterOf(
  checker: TS.TypeChecker,
  call: TS.CallExpression | TS.NewExpression,
  index: number,
): TS.ParameterDeclaration | undefined {
  if (ts.isNewExpression(call) || call.expression.kind === ts.SyntaxKind.SuperKeyword)
    return undefined;
  const parameter = calleeOf(checker, call)?.parameters[index];
  return parameter?.dotDotDotToken ? undefined : parameter;
}

function kindOfArgument(
  call: TS.CallExpression | TS.NewExpression,
  index: number,
  argument: TS.Node,
  isWrapped: boolean,
): Use['kind'] {
  const name = syntax.calledName(call);
  if (name === 'Boolean') return 'truthy';
  if (!syntax.isAccess(call.expression)) return 'passed';
  const canBeKey = index === 0 && !isWrapped && !syntax.isInlineFunction(argument);
  if (canBeKey && KEYED_METHODS.includes(name)) return 'identity';
  return STORING_METHODS.includes(name) ? 'stored' : 'passed';
}

/** What an operator does with one of its operands, and whether that operand can be its result. */
function inBinary(
  binary: TS.BinaryExpression,
  operand: TS.Node,
): { kind?: Use['kind']; flowsOn?: boolean } {
  const isLeft = binary.left === operand;
  if (syntax.isAssignment(binary)) return isLeft ? {} : { kind: 'stored' };
  const operator = binary.operatorToken.getText();
  if (['&&', '||', '??'].includes(operator))
    return isLeft ? { kind: 'truthy', flowsOn: operator !== '&&' } : { flowsOn: true };
  if (!/^[=!]==?$/.test(operator)) return { kind: 'iterated' };
  const other = syntax.unwrap(isLeft ? binary.right : binary.left).getText();
  return { kind: other === 'null' || other === 'undefined' ? 'truthy' : 'identity' };
}

function isNegation(node: TS.Node): boolean {
  return ts.isPrefixUnaryExpression(node) && node.operator === ts.SyntaxKind.ExclamationToken;
}

function isLocal(checker: TS.TypeChecker, node: TS.Node): node is TS.Identifier {
  const declaration = ts.isIdentifier(node) && checker.getSymbolAtLocation(node)?.valueDeclaration;
  return !!declaration && syntax.enclosingFunction(declaration) === syntax.enclosingFunction(node);
}
