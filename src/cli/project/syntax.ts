import { type TS, ts } from './typescript.js';

/** Visits every node below `root`. Where `visit` returns false, it skips that node's children. */
export function walk(root: TS.Node, visit: (node: TS.Node) => unknown): void {
  const step = (node: TS.Node): void => {
    if (visit(node) !== false) ts.forEachChild(node, step);
  };
  ts.forEachChild(root, step);
}

/** Visits what runs when `root` does, and not the functions and classes that it only defines. */
export function walkOwnCode(root: TS.Node, visit: (node: TS.Node) => void): void {
  walk(root, (node) => {
    if (ts.isFunctionLike(node) || ts.isClassLike(node) || ts.isDecorator(node)) return false;
    visit(node);
    return true;
  });
}

type Wrapper = TS.Expression & { readonly expression: TS.Expression };

/** Parentheses, casts and `!`, which change no value. */
function isWrapper(node: TS.Node): node is Wrapper {
  return (
    ts.isParenthesizedExpression(node) ||
    ts.isAsExpression(node) ||
    ts.isNonNullExpression(node) ||
    ts.isSatisfiesExpression(node) ||
    ts.isTypeAssertionExpression(node)
  );
}

export function unwrap(node: TS.Expression): TS.Expression {
  return isWrapper(node) ? unwrap(node.expression) : node;
}

/** The node with the wrappers around it, so that its parent is what uses the value. */
export function withWrappers(node: TS.Node): TS.Node {
  return isWrapper(node.parent) ? withWrappers(node.parent) : node;
}

export type Access = TS.PropertyAccessExpression | TS.ElementAccessExpression;

export function isAccess(node: TS.Node): node is Access {
  return ts.isPropertyAccessExpression(node) || ts.isElementAccessExpression(node);
}

/** The `b` of `a.b` and of `a['b']`. */
export function memberOf(node: Access): string | undefined {
  if (ts.isPropertyAccessExpression(node)) return node.name.text;
  const key = node.argumentExpression;
  return ts.isStringLiteralLike(key) ? key.text : undefined;
}

/** The `a` of `a.b[c].d`. */
export function rootOf(node: TS.Expression): TS.Expression {
  const inner = unwrap(node);
  return isAccess(inner) ? rootOf(inner.expression) : inner;
}

/** The last name in what is called: the `b` of `a.b()` and of `new b()`. */
export function calledName(call: TS.CallExpression | TS.NewExpression): string {
  const callee = unwrap(call.expression);
  if (isAccess(callee)) return memberOf(callee) ?? '';
  return ts.isIdentifier(callee) ? callee.text : '';
}

export function nameOf({ name }: { readonly name?: TS.Node }): string {
  if (!name) return '';
  return ts.isMemberName(name) || ts.isStringLiteralLike(name) ? name.text : name.getText();
}

export function isThis(node: TS.Node): boolean {
  return node.kind === ts.SyntaxKind.ThisKeyword;
}

export function isAssignment(
  node: TS.Node,
): node is TS.AssignmentExpression<TS.AssignmentOperatorToken> {
  if (!ts.isBinaryExpression(node)) return false;
  const { kind } = node.operatorToken;
  return kind >= ts.SyntaxKind.FirstAssignment && kind <= ts.SyntaxKind.LastAssignment;
}

/** Whether the expression, or something inside its value, is assigned, counted or deleted. */
export function isWritten(expression: TS.Node): boolean {
  const node = withWrappers(expression);
  const { parent } = node;
  if (isAccess(parent)) return parent.expression === node && isWritten(parent);
  if (isAssignment(parent)) return parent.left === node;
  if (ts.isPrefixUnaryExpression(parent) || ts.isPostfixUnaryExpression(parent))
    return [ts.SyntaxKind.PlusPlusToken, ts.SyntaxKind.MinusMinusToken].includes(parent.operator);
  // The target of a destructuring: `[this.a] = pair`, `({ a: this.a } = record)`.
  if (ts.isPropertyAssignment(parent)) return isWritten(parent.parent);
  if (ts.isArrayLiteralExpression(parent)) return isWritten(parent);
  return ts.isDeleteExpression(parent);
}

export function hasModifier(node: TS.Node, kind: TS.SyntaxKind): boolean {
  return ts.canHaveModifiers(node) && !!ts.getModifiers(node)?.some((each) => each.kind === kind);
}

export function decoratorsOf(node: TS.Node): readonly TS.Decorator[] {
  return (ts.canHaveDecorators(node) && ts.getDecorators(node)) || [];
}

export function isInlineFunction(node: TS.Node): node is TS.ArrowFunction | TS.FunctionExpression {
  return ts.isArrowFunction(node) || ts.isFunctionExpression(node);
}

export function enclosingFunction(node: TS.Node): TS.SignatureDeclaration | undefined {
  return ts.findAncestor(node.parent, ts.isFunctionLike);
}

/** What a function returns. A bare `return` shows as its statement. */
export function returnsOf({ body }: TS.FunctionLikeDeclaration): TS.Node[] {
  if (!body) return [];
  if (!ts.isBlock(body)) return [body];
  const found: TS.Node[] = [];
  walkOwnCode(body, (node) => {
    if (ts.isReturnStatement(node)) found.push(node.expression ?? node);
  });
  return found;
}

/** The uses of a parameter or local variable, by its name. A shadowing name adds to them. */
export function referencesTo(name: TS.Identifier): TS.Identifier[] {
  const found: TS.Identifier[] = [];
  walk(enclosingFunction(name.parent) ?? name.getSourceFile(), (node) => {
    if (ts.isTypeNode(node) || ts.isDecorator(node)) return false;
    if (!ts.isIdentifier(node) || node.text !== name.text) return true;
    const parent: TS.Node & { name?: TS.Node; propertyName?: TS.Node } = node.parent;
    const onlyNames = parent.name === node || parent.propertyName === node;
    return (!onlyNames || ts.isShorthandPropertyAssignment(parent)) && found.push(node);
  });
  return found;
}

const LONGEST_EXCERPT = 60;

/** A piece of source on one short line, for a message. */
export function excerpt(node: TS.Node): string {
  const text = node.getText().replace(/\s+/g, ' ').replace(/ \./g, '.');
  if (text.length <= LONGEST_EXCERPT) return text;
  const isCall = ts.isCallExpression(node) || ts.isNewExpression(node);
  const callee = isCall ? excerpt(node.expression) : '…';
  if (callee.includes('…')) return `${text.slice(0, LONGEST_EXCERPT - 1)}…`;
  return `${ts.isNewExpression(node) ? 'new ' : ''}${callee}(…)`;
}

/** Adds to the list under a key. */
export function addTo<K, V>(lists: Map<K, V[]>, key: K, value: V): void {
  const list = lists.get(key);
  if (list) list.push(value);
  else lists.set(key, [value]);
}
