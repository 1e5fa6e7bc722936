import * as syntax from '../project/syntax.js';
import { type TS, ts } from '../project/typescript.js';
import type { Evaluator } from './evaluator.js';
import { either, type Frame, itemsOf, literal, newKey, unknown, type Value } from './value.js';

/** A statement that changes a variable after its declaration: `a = b`, `a.b = c`, `a.b.push(c)`. */
interface Change {
  readonly variable: TS.Identifier;
  readonly path: readonly (string | undefined)[];
  readonly node: TS.BinaryExpression | TS.CallExpression;
}

/** The values of declarations. A variable that is changed later has all that it may come to hold. */
export class Variables {
  readonly #changes = new Map<TS.SourceFile, Map<string, Change[]>>();

  constructor(private readonly evaluator: Evaluator) {}

  read(declaration: TS.Declaration, from: Frame): Value {
    const owner = syntax.enclosingFunction(declaration);
    let frame = from;
    while (frame.parent && frame.owner !== owner) frame = frame.parent;
    let value = frame.values.get(declaration);
    if (value) return value;
    frame.values.set(declaration, unknown(declaration));
    value = this.#initial(declaration, frame);
    for (const change of this.#changesOf(declaration)) {
      // `list = [...list, more]` reads what the variable holds so far.
      frame.values.set(declaration, value);
      value = this.#changed(value, change, 0, frame);
    }
    frame.values.set(declaration, value);
    return value;
  }

  #initial(node: TS.Declaration, frame: Frame): Value {
    const { evaluator } = this;
    if (ts.isClassLike(node)) return { kind: 'class', node, frame, key: newKey() };
    if (ts.isFunctionDeclaration(node))
      return { kind: 'function', node: implementationOf(node), frame };
    if (ts.isExportAssignment(node)) return evaluator.evaluate(node.expression, frame);
    if (ts.isEnumDeclaration(node)) return this.#record(node, node.members, frame);
    if (ts.isModuleDeclaration(node) && node.body && ts.isModuleBlock(node.body)) {
      const members = node.body.statements.flatMap((each): readonly TS.NamedDeclaration[] => {
        if (ts.isVariableStatement(each)) return each.declarationList.declarations;
        return ts.isClassDeclaration(each) || ts.isFunctionDeclaration(each) ? [each] : [];
      });
      return this.#record(node, members, frame);
    }
    if (ts.isBindingElement(node)) return this.#destructured(node, frame);
    if (ts.isVariableDeclaration(node) && ts.isForOfStatement(node.parent.parent))
      return either(node, itemsOf(evaluator.evaluate(node.parent.parent.expression, frame)));
    if (ts.isVariableDeclaration(node) || ts.isPropertyDeclaration(node) || ts.isEnumMember(node)) {
      if (node.initializer) return evaluator.evaluate(node.initializer, frame);
      if (ts.isVariableDeclaration(node)) return literal(node, undefined);
    }
    return unknown(node);
  }

  #record(node: TS.Node, members: readonly TS.NamedDeclaration[], frame: Frame): Value {
    const entries = members.map(
      (member) => [syntax.nameOf(member), (): Value => this.read(member, frame)] as const,
    );
    return { kind: 'object', node, properties: new Map(entries) };
  }

  #destructured(node: TS.BindingElement, frame: Frame): Value {
    const { parent } = node;
    const whole = this.read(parent.parent, frame);
    if (node.dotDotDotToken) return ts.isObjectBindingPattern(parent) ? whole : unknown(node);
    const name = ts.isObjectBindingPattern(parent)
      ? syntax.nameOf({ name: node.propertyName ?? node.name })
      : String(parent.elements.indexOf(node));
    const value = this.evaluator.member(whole, name, node);
    const isMissing = value.kind === 'literal' && value.value === undefined;
    return isMissing && node.initializer ? this.evaluator.evaluate(node.initializer, frame) : value;
  }

  #changed(value: Value, change: Change, depth: number, frame: Frame): Value {
    const { node, path } = change;
    if (depth < path.length) {
      const name = path[depth];
      if (value.kind === 'array') return { ...value, items: [...value.items, unknown(node)] };
      if (value.kind === 'either') {
        const options = value.options.map((each) => this.#changed(each, change, depth, frame));
        return either(node, options);
      }
      if (value.kind !== 'object') return value;
      if (name === undefined) return { ...value, gap: node };
      const inner = this.#changed(
        this.evaluator.member(value, name, node),
        change,
        depth + 1,
        frame,
      );
      return { ...value, properties: new Map(value.properties).set(name, () => inner) };
    }
    if (ts.isBinaryExpression(node)) {
      const assigned = this.evaluator.evaluate(node.right, frame);
      const isUnset = value.kind === 'literal' && value.value === undefined;
      return isUnset ? assigned : either(node, [value, assigned]);
    }
    const added = this.evaluator.list(node.arguments, frame);
    return { kind: 'array', node: value.node, items: [...itemsOf(value), ...added] };
  }

  #changesOf(declaration: TS.Declaration): Change[] {
    if (!ts.isVariableDeclaration(declaration) && !ts.isBindingElement(declaration)) return [];
    const file = declaration.getSourceFile();
    if (!this.#changes.has(file)) this.#changes.set(file, changesIn(file));
    const named = this.#changes.get(file)!.get(syntax.nameOf(declaration)) ?? [];
    return named.filter(({ variable }) => {
      const binding = this.evaluator.imports.bindingOf(variable);
      return 'declaration' in binding && binding.declaration === declaration;
    });
  }
}

function changesIn(file: TS.SourceFile): Map<string, Change[]> {
  const changes = new Map<string, Change[]>();
  const add = (target: TS.Expression, node: Change['node']): void => {
    const path: (string | undefined)[] = [];
    let variable = syntax.unwrap(target);
    for (; syntax.isAccess(variable); variable = syntax.unwrap(variable.expression))
      path.unshift(syntax.memberOf(variable));
    if (ts.isIdentifier(variable)) syntax.addTo(changes, variable.text, { variable, path, node });
  };
  syntax.walk(file, (node) => {
    if (syntax.isAssignment(node)) add(node.left, node);
    if (!ts.isCallExpression(node) || !syntax.isAccess(node.expression)) return;
    if (['push', 'unshift'].includes(syntax.calledName(node)))
      add(node.expression.expression, node);
  });
  return changes;
}

/** Overloads come first, and the function with the body last. */
function implementationOf(node: TS.FunctionDeclaration): TS.FunctionDeclaration {
  if (node.body) return node;
  const sibling = ts.forEachChild(node.parent, (each) =>
    ts.isFunctionDeclaration(each) && each.body && each.name?.text === node.name?.text
      ? each
      : undefined,
  );
  return sibling ?? node;
}
