import { COMMON, CUSTOM } from '../graph/decorations.js';
import { type Provider, realTargetsOf } from '../graph/model.js';
import { isHandlerDecoration } from '../graph/routes.js';
import * as syntax from '../project/syntax.js';
import { type TS, ts } from '../project/typescript.js';
import { isFrom, optionsOf } from '../values/value.js';
import { type Analysis, extendsPassport } from './analysis.js';
import type { Finding } from './finding.js';
import { fieldAssigned, type ProviderCode } from './provider-code.js';
import { type Use, usesOf } from './uses.js';

const COLLECTION = /^(Weak)?(Map|Set)$|^Array$|Loader$|Cache$|Subject$/;
const READING_METHODS = new Set(
  'at concat entries every filter find findIndex flatMap forEach get has includes indexOf join keys'
    .concat(' map reduce slice some values')
    .split(' '),
);

/** `isSeen`: the state is in plain sight. Otherwise it just cannot be ruled out. */
interface Evidence {
  readonly node: TS.Node;
  readonly text: string;
  readonly isSeen?: boolean;
}

/** Finds the classes that one instance cannot serve for all requests. It runs before other checks. */
export function* checkState(analysis: Analysis): Iterable<Finding> {
  const { graph, stateful } = analysis;
  for (const provider of graph.contextual) {
    const isPerRequest = graph.perRequest.has(provider);
    for (const { node, text, isSeen } of provider.type ? evidenceIn(analysis, provider) : []) {
      if (isPerRequest) stateful.add(provider);
      // A class that declares its scope is meant to have state.
      const isNews = isSeen && provider.scope === 'singleton';
      const message = `${provider.name} ${text}.`;
      yield { kind: isNews ? 'state' : undefined, provider, node, message, needsOwnInstance: true };
    }
    for (const { dependency, uses } of analysis.codeOf(provider).mentions) {
      const write = uses.find(isWrite);
      for (const target of write ? realTargetsOf(dependency) : []) {
        if (graph.perRequest.has(target)) stateful.add(target);
        const isNews = target.scope === 'singleton' && target.type;
        const message = `${target.name} has state that ${provider.name} assigns: ${syntax.excerpt(write!.node)}.`;
        const kind = isNews ? 'state' : undefined;
        yield { kind, provider: target, node: write!.node, message, needsOwnInstance: true };
      }
    }
  }
}

function isWrite({ kind, node }: Use): boolean {
  if (kind === 'member') return syntax.isWritten(node);
  return kind === 'passed' && /^(Object|Reflect)\.(assign|set|define)/.test(node.getText());
}

/** Whether a method of the class changes its fields. */
export function changesItself(analysis: Analysis, provider: Provider): boolean {
  return !!provider.type && [...evidenceIn(analysis, provider)].some(({ isSeen }) => isSeen);
}

/** False if an instance of the class is sure to hold nothing of its own. */
export function mayHaveState(analysis: Analysis, provider: Provider): boolean {
  return !!provider.type && [...evidenceIn(analysis, provider)].length > 0;
}

function* evidenceIn(analysis: Analysis, provider: Provider): Iterable<Evidence> {
  const code = analysis.codeOf(provider);
  const type = provider.type!;
  const assigned = new Set<string>();
  for (const [name, uses] of code.fieldUses) {
    // Writing into an injected object changes that object, and not this class.
    const isChange = (use: TS.Node): boolean =>
      code.injectedFields.has(name)
        ? fieldAssigned(syntax.withWrappers(use).parent) === name && syntax.isWritten(use)
        : syntax.isWritten(use);
    const node = uses.find((use) => isChange(use) && !code.isInConstruction(use));
    if (!node) continue;
    assigned.add(name);
    const method = syntax.nameOf(
      ts.findAncestor(node, (each) => ts.isClassLike(each.parent)) as {},
    );
    yield { node, text: `assigns this.${name} in ${method || 'a callback'}()`, isSeen: true };
  }
  const changed = new Set(assigned);
  for (const [name, value] of initialValuesIn(code)) {
    if (code.injectedFields.has(name) || changed.has(name)) continue;
    assigned.add(name);
    yield* evidenceInField(analysis, code, name, value);
  }
  for (const { node } of provider.dependencies) {
    // The default of an optional dependency is made for each instance.
    const { initializer } = node as Partial<TS.ParameterDeclaration>;
    const name = syntax.nameOf(node as TS.NamedDeclaration);
    if (initializer) yield* evidenceInField(analysis, code, name, initializer);
  }
  for (const { name, node, decorations } of type.members) {
    if (ts.isPropertyDeclaration(node) && !code.injectedFields.has(name)) {
      if (!assigned.has(name) || (provider.dependents.length > 0 && isOpen(node)))
        yield { node, text: `has the field ${name}, which others may change` };
    }
    const isHandler = decorations.some(isHandlerDecoration);
    const wrapper = decorations.find(
      (each) =>
        /memo|once|debounce/i.test(each.name) ||
        (!isHandler && !ts.isPropertyDeclaration(node) && !each.package.startsWith('@nestjs/')),
    );
    if (wrapper) yield { node, text: `has @${wrapper.name} on ${name}, which may keep state` };
  }
  const custom = type.allDecorations.find((each) => each.package === CUSTOM);
  if (custom && provider.role !== 'controller')
    yield { node: custom.node, text: `has @${custom.name}, which may add state` };
  const [self] = code.bareThis;
  if (self) yield { node: self, text: `hands itself on, in ${syntax.excerpt(self.parent)}` };
  if (type.foreignBase && !extendsPassport(provider, 'AuthGuard')) {
    const { node } = type.foreignBase;
    const text = `extends ${syntax.excerpt(node)}, which may have state`;
    yield { node, text, isSeen: COLLECTION.test(node.getText()) };
  }
  const [work] = statementsOfConstructors(code);
  if (work) yield { node: work, text: `does work in its constructor: ${syntax.excerpt(work)}` };
}

/** A public field that can be assigned, or whose array or object can be changed. */
function isOpen(field: TS.PropertyDeclaration): boolean {
  const flags = ts.getCombinedModifierFlags(field);
  const { NonPublicAccessibilityModifier, Readonly } = ts.ModifierFlags;
  if (flags & NonPublicAccessibilityModifier || ts.isPrivateIdentifier(field.name)) return false;
  const value = field.initializer;
  if (value && syntax.isInlineFunction(value)) return false;
  return !(flags & Readonly) || !value || /^([[{]|new (Map|Set)\b)/.test(value.getText());
}

function* evidenceInField(
  analysis: Analysis,
  code: ProviderCode,
  name: string,
  node: TS.Expression,
): Iterable<Evidence> {
  if (isSameEachTime(analysis, code, node)) return;
  const isLiteral = ts.isArrayLiteralExpression(node) || ts.isObjectLiteralExpression(node);
  const made = ts.isNewExpression(node) ? syntax.calledName(node) : '';
  const content = ts.isNewExpression(node) ? node.arguments?.[0] : node;
  const isTable = (isLiteral || /^(Map|Set)$/.test(made)) && content && content.getWidth() > 2;
  const isRead = (use: TS.Node): boolean => code.isInConstruction(use) || onlyReads(analysis, use);
  if (isTable && isConstantTable(analysis, code, content)) {
    if ((code.fieldUses.get(name) ?? []).every(isRead)) return;
  }
  const isLoader =
    ts.isCallExpression(node) && /loader/i.test(`${name} ${syntax.calledName(node)}`);
  const isSeen = isLiteral || COLLECTION.test(made) || isLoader;
  const text = `${isSeen ? 'keeps state in' : 'builds'} this.${name}: ${syntax.excerpt(node)}`;
  yield { node, text, isSeen };
}

/** Each value that a field gets while the instance is built. */
function initialValuesIn({ construction }: ProviderCode): [string, TS.Expression][] {
  const found: [string, TS.Expression][] = [];
  for (const root of construction) {
    if (ts.isPropertyDeclaration(root) && root.initializer)
      found.push([syntax.nameOf(root), syntax.unwrap(root.initializer)]);
    syntax.walkOwnCode(root, (node) => {
      const name = fieldAssigned(node);
      if (name) found.push([name, syntax.unwrap((node as TS.BinaryExpression).right)]);
    });
  }
  return found;
}

/** What the constructors do besides `super()` and filling fields. */
export function statementsOfConstructors({ construction }: ProviderCode): TS.Statement[] {
  return construction
    .filter(ts.isConstructorDeclaration)
    .flatMap(({ body }) => [...(body?.statements ?? [])])
    .filter((statement) => {
      if (!ts.isExpressionStatement(statement)) return true;
      const { expression } = statement;
      if (ts.isCallExpression(expression))
        return expression.expression.kind !== ts.SyntaxKind.SuperKeyword;
      return fieldAssigned(expression) === undefined;
    });
}

/** Whether every instance would get an equal value, which holds nothing of its own. */
function isSameEachTime(analysis: Analysis, code: ProviderCode, value: TS.Expression): boolean {
  const node = syntax.unwrap(value);
  const same = (each: TS.Expression): boolean => isSameEachTime(analysis, code, each);
  const { evaluator } = analysis.graph;
  if (syntax.isInlineFunction(node)) return true;
  if (ts.isRegularExpressionLiteral(node)) return !/[gy]\w*$/.test(node.text.split('/').at(-1)!);
  if (ts.isNewExpression(node)) return isFrom(evaluator.evaluate(node), COMMON, 'Logger');
  if (ts.isBinaryExpression(node)) return same(node.left) && same(node.right);
  if (ts.isPrefixUnaryExpression(node))
    return !syntax.isWritten(node.operand) && same(node.operand);
  if (ts.isTemplateExpression(node))
    return node.templateSpans.every((each) => same(each.expression));
  if (ts.isCallExpression(node)) return readsConfig(code, node) && node.arguments.every(same);
  if (syntax.isAccess(node)) {
    if (/^(this\.constructor\.name|process\.env\b.*)$/.test(node.getText())) return true;
    const root = syntax.rootOf(node);
    return ts.isIdentifier(root) && same(root) && evaluator.evaluate(node).kind !== 'unknown';
  }
  // A variable that is ever assigned has several values.
  return optionsOf(evaluator.evaluate(node)).length === 1 && isFixed(analysis, node);
}

function isFixed({ graph }: Analysis, node: TS.Expression): boolean {
  const { kind } = graph.evaluator.evaluate(node);
  if (!ts.isIdentifier(node)) return kind === 'literal';
  const binding = graph.evaluator.imports.bindingOf(node);
  const variable = 'declaration' in binding && binding.declaration;
  const mayChange =
    variable &&
    ts.isVariableDeclaration(variable) &&
    !(ts.getCombinedNodeFlags(variable) & ts.NodeFlags.Const);
  return kind !== 'unknown' && !mayChange;
}

function readsConfig({ provider }: ProviderCode, call: TS.CallExpression): boolean {
  if (!syntax.isAccess(call.expression) || !/^get(OrThrow)?$/.test(syntax.calledName(call)))
    return false;
  const receiver = call.expression.expression.getText().replace(/^this\./, '');
  return provider.dependencies.some(
    ({ node, token }) =>
      syntax.nameOf(node as TS.NamedDeclaration) === receiver &&
      isFrom(token, '@nestjs/config', 'ConfigService'),
  );
}

/** An array or object of fixed values, or of pairs of them, with nothing in it that could change. */
function isConstantTable(analysis: Analysis, code: ProviderCode, value: TS.Expression): boolean {
  const node = syntax.unwrap(value);
  const same = (each: TS.Expression): boolean => isSameEachTime(analysis, code, each);
  if (ts.isObjectLiteralExpression(node))
    return node.properties.every((each) => ts.isPropertyAssignment(each) && same(each.initializer));
  if (!ts.isArrayLiteralExpression(node)) return false;
  const isPair = (each: TS.Node): boolean =>
    ts.isNewExpression(node.parent) &&
    ts.isArrayLiteralExpression(each) &&
    each.elements.every(same);
  return node.elements.every((each) => same(each) || isPair(each));
}

function onlyReads({ checker }: Analysis, use: TS.Node): boolean {
  return usesOf(checker, use).every(({ kind, node, member = '' }) => {
    if (kind !== 'member') return kind === 'iterated' || kind === 'truthy';
    const isCalled = ts.isCallExpression(node.parent) && node.parent.expression === node;
    return isCalled ? READING_METHODS.has(member) : !syntax.isWritten(node);
  });
}
