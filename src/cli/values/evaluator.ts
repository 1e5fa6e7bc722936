import { hasModifier, isAccess, isInlineFunction, nameOf, unwrap } from '../project/syntax.js';
import { type TS, ts } from '../project/typescript.js';
import { evaluateCall } from './calls.js';
import { type Binding, Imports } from './imports.js';
import * as values from './value.js';
import { type ClassValue, either, type Frame, literal, unknown, type Value } from './value.js';
import { Variables } from './variables.js';

/**
 * Works out the values that decorators and modules are given, without running anything. It follows
 * constants, spreads, conditions and the project's own functions, and says "unknown" for the rest.
 */
export class Evaluator {
  readonly top: Frame = { values: new Map() };
  readonly imports: Imports;
  /** The functions that are being worked out, to stop a recursion. */
  readonly calling = new Set<TS.Node>();
  readonly #variables = new Variables(this);

  constructor(checker: TS.TypeChecker) {
    this.imports = new Imports(checker);
  }

  evaluate(expression: TS.Expression, frame: Frame = this.top): Value {
    const node = unwrap(expression);
    const { SyntaxKind } = ts;
    if (ts.isIdentifier(node)) {
      if (node.text === 'undefined') return literal(node, undefined);
      const value = this.valueOf(this.imports.bindingOf(node), frame);
      // A message should point at the use of a parameter, and not at what it might have been given.
      return value.kind === 'unknown' && ts.isParameter(value.node) ? unknown(node) : value;
    }
    if (ts.isStringLiteralLike(node)) return literal(node, node.text);
    if (ts.isNumericLiteral(node)) return literal(node, Number(node.text));
    if (node.kind === SyntaxKind.TrueKeyword) return literal(node, true);
    if (node.kind === SyntaxKind.FalseKeyword) return literal(node, false);
    if (node.kind === SyntaxKind.NullKeyword) return literal(node, null);
    if (node.kind === SyntaxKind.ThisKeyword) return frame.self ?? unknown(node);
    if (isAccess(node)) return this.#access(node, frame);
    if (ts.isCallExpression(node) || ts.isNewExpression(node))
      return evaluateCall(this, node, frame);
    if (ts.isArrayLiteralExpression(node))
      return { kind: 'array', node, items: this.list(node.elements, frame) };
    if (ts.isObjectLiteralExpression(node)) return this.#object(node, frame);
    if (isInlineFunction(node)) return { kind: 'function', node, frame, self: frame.self };
    if (ts.isClassExpression(node)) return this.valueOf({ declaration: node }, frame);
    if (ts.isAwaitExpression(node)) return this.evaluate(node.expression, frame);
    if (ts.isTemplateExpression(node)) return this.#template(node, frame);
    if (ts.isBinaryExpression(node)) return this.#binary(node, frame);
    if (ts.isPrefixUnaryExpression(node) && node.operator === SyntaxKind.ExclamationToken) {
      const truth = values.truthOf(this.evaluate(node.operand, frame));
      return truth === undefined ? unknown(node) : literal(node, !truth);
    }
    if (!ts.isConditionalExpression(node)) return unknown(node);
    const truth = values.truthOf(this.evaluate(node.condition, frame));
    const branches = [truth !== false && node.whenTrue, truth !== true && node.whenFalse];
    return either(
      node,
      branches.flatMap((branch) => (branch ? this.evaluate(branch, frame) : [])),
    );
  }

  valueOf(binding: Binding, frame: Frame = this.top): Value {
    return 'declaration' in binding ? this.#variables.read(binding.declaration, frame) : binding;
  }

  /** What a type's name is at run time: a class, for one. */
  entity(name: TS.EntityName, frame: Frame = this.top): Value {
    if (ts.isIdentifier(name)) return this.evaluate(name, frame);
    return this.member(this.entity(name.left, frame), name.right.text, name);
  }

  /** The items of an array or the arguments of a call, with spreads opened. */
  list(elements: readonly TS.Expression[], frame: Frame): Value[] {
    return elements.flatMap((element) => {
      if (!ts.isSpreadElement(element)) return this.evaluate(element, frame);
      const spread = this.evaluate(element.expression, frame);
      return spread.kind === 'array' ? spread.items : values.itemsOf(spread);
    });
  }

  member(owner: Value, name: string, node: TS.Node): Value {
    switch (owner.kind) {
      case 'either':
        return either(
          node,
          owner.options.map((option) => this.member(option, name, node)),
        );
      case 'object':
        return (
          owner.properties.get(name)?.() ?? (owner.gap ? unknown(node) : literal(node, void 0))
        );
      case 'library': {
        const path = [...owner.path, name];
        return { ...values.library(node, owner.package, path), key: `${owner.key}.${name}` };
      }
      case 'file':
        return this.valueOf(this.imports.exportOf(owner.file, name, node));
      case 'class':
        return this.#staticMember(owner, owner, name, node);
      case 'array':
        return owner.items[Number(name)] ?? unknown(node);
      default:
        return values.truthOf(owner) === false ? literal(node, undefined) : unknown(node);
    }
  }

  baseOf({ node, frame }: ClassValue): Value | undefined {
    const clause = node.heritageClauses?.find(
      ({ token }) => token === ts.SyntaxKind.ExtendsKeyword,
    );
    return clause?.types[0] && this.evaluate(clause.types[0].expression, frame);
  }

  #staticMember(start: Value | undefined, self: ClassValue, name: string, node: TS.Node): Value {
    const seen = new Set<Value>();
    let owner = start;
    for (; owner?.kind === 'class' && !seen.has(owner); owner = this.baseOf(owner)) {
      seen.add(owner);
      const found = owner.node.members.findLast(
        (each) => nameOf(each) === name && hasModifier(each, ts.SyntaxKind.StaticKeyword),
      );
      if (found && ts.isMethodDeclaration(found))
        return { kind: 'function', node: found, frame: owner.frame, self };
      if (found) return this.#variables.read(found, owner.frame);
      if (name === 'name') return literal(node, nameOf(owner.node));
    }
    if (owner?.kind !== 'library') return unknown(node);
    return { ...owner, node, path: [...owner.path, name], args: undefined, heir: self };
  }

  #access(node: TS.PropertyAccessExpression | TS.ElementAccessExpression, frame: Frame): Value {
    const key = ts.isPropertyAccessExpression(node)
      ? literal(node, node.name.text)
      : this.evaluate(node.argumentExpression, frame);
    if (key.kind !== 'literal') {
      const owner = this.evaluate(node.expression, frame);
      if (owner.kind !== 'object' || owner.gap) return unknown(node);
      return either(
        node,
        [...owner.properties.values()].map((read) => read()),
      );
    }
    const name = String(key.value);
    if (node.expression.kind !== ts.SyntaxKind.SuperKeyword)
      return this.member(this.evaluate(node.expression, frame), name, node);
    const owner = this.valueOf({ declaration: ts.findAncestor(node, ts.isClassLike)! }, frame);
    if (owner.kind !== 'class' || frame.self?.kind !== 'class') return unknown(node);
    return this.#staticMember(this.baseOf(owner), frame.self, name, node);
  }

  #object(node: TS.ObjectLiteralExpression, frame: Frame): Value {
    const properties = new Map<string, () => Value>();
    let gap: TS.Node | undefined;
    for (const property of node.properties) {
      if (ts.isSpreadAssignment(property)) {
        const options = values.optionsOf(this.evaluate(property.expression, frame));
        for (const option of options) {
          if (option.kind !== 'object' && option.kind !== 'literal') gap = property;
          if (option.kind !== 'object') continue;
          gap ??= option.gap;
          for (const [name, read] of option.properties) {
            const earlier = options.length > 1 && properties.get(name);
            properties.set(name, earlier ? (): Value => either(node, [earlier(), read()]) : read);
          }
        }
        continue;
      }
      const name = ts.isComputedPropertyName(property.name)
        ? values.textOf(this.evaluate(property.name.expression, frame))
        : nameOf(property);
      if (name === undefined) gap = property;
      else properties.set(name, this.#reader(property, frame));
    }
    return { kind: 'object', node, properties, gap };
  }

  #reader(node: TS.ObjectLiteralElementLike, frame: Frame): () => Value {
    let value: Value | undefined;
    return (): Value => {
      if (value) return value;
      value = unknown(node);
      if (ts.isPropertyAssignment(node)) value = this.evaluate(node.initializer, frame);
      if (ts.isShorthandPropertyAssignment(node)) value = this.evaluate(node.name, frame);
      if (ts.isMethodDeclaration(node)) value = { kind: 'function', node, frame };
      return value;
    };
  }

  #template(node: TS.TemplateExpression, frame: Frame): Value {
    let text = node.head.text;
    for (const span of node.templateSpans) {
      const part = this.evaluate(span.expression, frame);
      if (part.kind !== 'literal') return unknown(node);
      text += `${part.value}${span.literal.text}`;
    }
    return literal(node, text);
  }

  #binary(node: TS.BinaryExpression, frame: Frame): Value {
    const { SyntaxKind } = ts;
    const { kind } = node.operatorToken;
    const left = this.evaluate(node.left, frame);
    const right = (): Value => this.evaluate(node.right, frame);
    const truth = values.truthOf(left);
    if (kind === SyntaxKind.AmpersandAmpersandToken) {
      if (truth !== undefined) return truth ? right() : left;
      return either(node, [literal(node, false), right()]);
    }
    if (kind === SyntaxKind.BarBarToken || kind === SyntaxKind.QuestionQuestionToken) {
      if (truth === undefined) return either(node, [left, right()]);
      const isSet = left.kind === 'literal' && left.value !== undefined && left.value !== null;
      return truth || (isSet && kind === SyntaxKind.QuestionQuestionToken) ? left : right();
    }
    const other = right();
    if (left.kind !== 'literal' || other.kind !== 'literal') return unknown(node);
    if (kind === SyntaxKind.EqualsEqualsEqualsToken)
      return literal(node, left.value === other.value);
    if (kind === SyntaxKind.ExclamationEqualsEqualsToken)
      return literal(node, left.value !== other.value);
    const joins = kind === SyntaxKind.PlusToken && typeof left.value === 'string';
    return joins ? literal(node, `${left.value}${other.value}`) : unknown(node);
  }
}
