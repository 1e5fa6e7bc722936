import type { ClassInfo } from '../graph/classes.js';
import type { Dependency, Provider } from '../graph/model.js';
import * as syntax from '../project/syntax.js';
import { type TS, ts } from '../project/typescript.js';
import { type Use, usesOf } from './uses.js';

/** One mention of an injected value. */
export interface Mention {
  readonly dependency: Dependency;
  readonly node: TS.Node;
  readonly uses: readonly Use[];
}

/** The code of one provider, class or factory: where it touches its fields and what it injects. */
export class ProviderCode {
  /** Each `this.name`, by name, in the class and its ancestors. */
  readonly fieldUses = new Map<string, TS.Node[]>();
  /** Each `this` that is handed on whole, or indexed by a computed key. */
  readonly bareThis: TS.Node[] = [];
  /** The fields that only hold an injected value, each with its dependency if that is of interest. */
  readonly injectedFields = new Map<string, Dependency | undefined>();
  readonly mentions: Mention[] = [];
  /** What runs when an instance is built: constructors, initializers, or the factory's body. */
  readonly construction: TS.Node[] = [];

  constructor(
    readonly provider: Provider,
    private readonly checker: TS.TypeChecker,
    isOfInterest: (dependency: Dependency) => boolean,
  ) {
    const { type, factory, dependencies } = provider;
    for (const ancestor of type?.chain ?? []) this.#readClass(ancestor);
    const made = factory?.kind === 'function' ? factory.node : undefined;
    if (made?.body) this.construction.push(made);
    for (const [index, dependency] of dependencies.entries()) {
      const point = type ? dependency.node : made?.parameters[index];
      if (point) this.#trace(point, isOfInterest(dependency) ? dependency : undefined);
    }
  }

  /** The mentions in these pieces of code, and in the methods of the class that they name. */
  mentionsFrom(roots: readonly TS.Node[], isIn = contains): Mention[] {
    const reached = new Set(roots);
    const members = this.provider.type?.chain.flatMap(({ node }) => [...node.members]) ?? [];
    for (const root of reached) {
      for (const member of members) {
        const isNamed = this.fieldUses.get(syntax.nameOf(member))?.some((use) => isIn(root, use));
        if (isNamed && (ts.isFunctionLike(member) || holdsFunction(member))) reached.add(member);
      }
    }
    return this.mentions.filter(({ node }) => [...reached].some((root) => isIn(root, node)));
  }

  /** The mentions that run while an instance is built. */
  mentionsInConstruction(): Mention[] {
    return this.mentionsFrom(this.construction, runsWith);
  }

  /** Each `this.method` that is handed on as a value, and not called or bound there. */
  methodValues(): TS.Node[] {
    return (this.provider.type?.members ?? [])
      .filter(({ node }) => ts.isMethodDeclaration(node) || holdsFunction(node))
      .flatMap(({ name }) => this.fieldUses.get(name) ?? [])
      .filter((node) => (node.parent as Partial<TS.CallExpression>).expression !== node);
  }

  isInConstruction(node: TS.Node): boolean {
    return this.construction.some((root) => runsWith(root, node));
  }

  #readClass({ node: declaration }: ClassInfo): void {
    for (const member of declaration.members) {
      if (syntax.hasModifier(member, ts.SyntaxKind.StaticKeyword)) continue;
      const isField = ts.isPropertyDeclaration(member) && !holdsFunction(member);
      if (isField || ts.isConstructorDeclaration(member)) this.construction.push(member);
      syntax.walk(member, (node) => {
        if (syntax.isThis(node) || node.kind === ts.SyntaxKind.SuperKeyword) this.#readThis(node);
        return !ts.isClassLike(node) && !ts.isDecorator(node) && !ts.isTypeNode(node);
      });
    }
  }

  #readThis(keyword: TS.Node): void {
    const node = syntax.withWrappers(keyword);
    const { parent } = node;
    const name = syntax.isAccess(parent) && parent.expression === node && syntax.memberOf(parent);
    if (name) return syntax.addTo(this.fieldUses, name, parent);
    if (ts.isVariableDeclaration(parent) && ts.isObjectBindingPattern(parent.name)) {
      for (const each of parent.name.elements)
        syntax.addTo(this.fieldUses, syntax.nameOf({ name: each.propertyName ?? each.name }), each);
      return;
    }
    const isBinding = ts.isCallExpression(parent) && syntax.calledName(parent) === 'bind';
    if (syntax.isThis(keyword) && !isBinding) this.bareThis.push(node);
  }

  /** Follows a parameter or property into fields and parent constructors, and records the rest. */
  #trace(point: TS.Node, dependency: Dependency | undefined): void {
    if (ts.isPropertyDeclaration(point)) return this.#traceField(syntax.nameOf(point), dependency);
    if (!ts.isParameter(point)) return;
    if (!ts.isIdentifier(point.name)) {
      const uses = [...point.name.elements].filter(ts.isBindingElement).map((node) => ({
        kind: 'member' as const,
        node,
        member: syntax.nameOf({ name: node.propertyName ?? node.name }),
      }));
      if (dependency) this.mentions.push({ dependency, node: point.name, uses });
      return;
    }
    if (ts.isParameterPropertyDeclaration(point, point.parent))
      this.#traceField(point.name.text, dependency);
    for (const reference of syntax.referencesTo(point.name)) {
      const node = syntax.withWrappers(reference);
      const field = this.isInConstruction(node) && fieldAssigned(node.parent);
      const inherited = this.#parameterOfParent(node);
      if (field) this.#traceField(field, dependency);
      else if (inherited) this.#trace(inherited, dependency);
      else this.#mention(node, dependency);
    }
  }

  #traceField(name: string, dependency: Dependency | undefined): void {
    if (this.injectedFields.has(name)) return;
    this.injectedFields.set(name, dependency);
    for (const node of this.fieldUses.get(name) ?? []) this.#mention(node, dependency);
  }

  #mention(node: TS.Node, dependency: Dependency | undefined): void {
    const uses = dependency ? usesOf(this.checker, node) : [];
    if (dependency && uses.length > 0) this.mentions.push({ dependency, node, uses });
  }

  /** The parameter that an argument of `super()` becomes, if the parent is in the project. */
  #parameterOfParent(argument: TS.Node): TS.ParameterDeclaration | undefined {
    const call = argument.parent;
    if (!ts.isCallExpression(call) || call.expression.kind !== ts.SyntaxKind.SuperKeyword)
      return undefined;
    const chain = this.provider.type?.chain ?? [];
    const own = chain.findIndex(({ node }) => contains(node, call));
    const parent = chain.slice(own + 1).find(({ ownConstructor }) => ownConstructor);
    return parent?.ownConstructor!.parameters[call.arguments.indexOf(argument as TS.Expression)];
  }
}

/** The `name` of `this.name = value`. */
export function fieldAssigned(node: TS.Node): string | undefined {
  const target = syntax.isAssignment(node) && syntax.unwrap(node.left);
  const isField = target && syntax.isAccess(target) && syntax.isThis(target.expression);
  return isField ? syntax.memberOf(target) : undefined;
}

function holdsFunction(member: TS.Node): boolean {
  const value = ts.isPropertyDeclaration(member) && member.initializer;
  return !!value && syntax.isInlineFunction(value);
}

function contains(root: TS.Node, node: TS.Node): boolean {
  const isWithin = root.pos <= node.pos && node.end <= root.end;
  return isWithin && root.getSourceFile() === node.getSourceFile();
}

/** Like `contains`, but not inside a function that the code only defines. */
function runsWith(root: TS.Node, node: TS.Node): boolean {
  if (!contains(root, node)) return false;
  const owner = syntax.enclosingFunction(node);
  return !owner || contains(owner, root) || (holdsFunction(root) && owner.parent === root);
}
