import { hasModifier, nameOf } from '../project/syntax.js';
import { type TS, ts } from '../project/typescript.js';
import type { Evaluator } from '../values/evaluator.js';
import { type ClassValue, type Frame, OWN_PACKAGE, type Value } from '../values/value.js';
import { COMMON, type Decoration, decorationsOf, findDecoration } from './decorations.js';

const SCOPE_DECORATORS = ['Request', 'Session', 'Connection', 'Refresh', 'Prototype']
  .map((scope) => `${scope}Scope`)
  .concat('Scoped');

export interface Member {
  readonly name: string;
  readonly node: TS.ClassElement;
  readonly decorations: readonly Decoration[];
  readonly frame: Frame;
}

/** A constructor's parameter or a property that Nest fills. */
export interface InjectionPoint {
  readonly node: TS.ParameterDeclaration | TS.PropertyDeclaration;
  readonly decorations: readonly Decoration[];
  readonly frame: Frame;
}

/** A class of the project, with what it inherits from others there. */
export class ClassInfo {
  readonly node: TS.ClassLikeDeclaration;
  readonly name: string;
  readonly decorations: readonly Decoration[];
  /** The class itself, then its ancestors in the project. */
  readonly chain: readonly ClassInfo[];
  /** The first ancestor that is not in the project. */
  readonly foreignBase: Value | undefined;
  /** Instance members, without those that are overridden. */
  readonly members: readonly Member[];
  readonly subclasses: ClassInfo[] = [];

  constructor(
    readonly value: ClassValue,
    base: ClassInfo | Value | undefined,
    private readonly evaluator: Evaluator,
  ) {
    const { node, frame } = value;
    const parent = base instanceof ClassInfo ? base : undefined;
    this.node = node;
    this.name = nameOf(node) || 'an unnamed class';
    this.decorations = decorationsOf(evaluator, node, frame);
    this.chain = [this, ...(parent?.chain ?? [])];
    this.foreignBase = base instanceof ClassInfo ? base.foreignBase : base;
    for (const ancestor of this.chain.slice(1)) ancestor.subclasses.push(this);
    const own = node.members
      .filter((each) => each.name && !hasModifier(each, ts.SyntaxKind.StaticKeyword))
      .map((each) => ({
        name: nameOf(each),
        node: each,
        decorations: decorationsOf(evaluator, each, frame),
        frame,
      }));
    const names = new Set(own.map(({ name }) => name));
    // A property that is declared again is still injected, while a method loses its decorators.
    const inherited = (parent?.members ?? []).filter(
      (each) => !names.has(each.name) || ts.isPropertyDeclaration(each.node),
    );
    this.members = [...own, ...inherited];
  }

  /** Its own decorators and its ancestors', nearest first. */
  get allDecorations(): Decoration[] {
    return this.chain.flatMap(({ decorations }) => decorations);
  }

  /** The decorator from which Nest takes the scope. A nearer one with no scope resets it. */
  get nestDecoration(): Decoration | undefined {
    return findDecoration(this.allDecorations, COMMON, 'Injectable', 'Controller');
  }

  /** The scope decorator from this package, which subclasses always inherit. */
  get beanDecoration(): Decoration | undefined {
    return findDecoration(this.allDecorations, OWN_PACKAGE, ...SCOPE_DECORATORS);
  }

  get ownConstructor(): TS.ConstructorDeclaration | undefined {
    return this.node.members.filter(ts.isConstructorDeclaration).find(({ body }) => body);
  }

  has(member: string): boolean {
    return this.members.some(({ name }) => name === member);
  }

  /** The parameters of the nearest constructor. */
  constructorParameters(): InjectionPoint[] {
    const owner = this.chain.find(({ ownConstructor }) => ownConstructor);
    return owner ? this.parametersOf(owner.ownConstructor!, owner.value.frame) : [];
  }

  parametersOf(method: TS.Node, frame: Frame): InjectionPoint[] {
    if (!ts.isFunctionLike(method)) return [];
    return method.parameters.map((node) => ({
      node,
      decorations: decorationsOf(this.evaluator, node, frame),
      frame,
    }));
  }
}

/** Reads each class once. */
export class Classes {
  readonly #known = new Map<ClassValue, ClassInfo | undefined>();

  constructor(readonly evaluator: Evaluator) {}

  of(value: ClassValue): ClassInfo {
    let info = this.#known.get(value);
    if (info) return info;
    // A class that is met again while it is being read extends itself, which is a type error.
    const base = this.#known.has(value) ? undefined : this.evaluator.baseOf(value);
    this.#known.set(value, undefined);
    info = new ClassInfo(value, base?.kind === 'class' ? this.of(base) : base, this.evaluator);
    this.#known.set(value, info);
    return info;
  }

  declaredAt(node: TS.ClassLikeDeclaration): ClassInfo {
    return this.of(this.evaluator.valueOf({ declaration: node }) as ClassValue);
  }
}
