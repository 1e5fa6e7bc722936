import type { ClassInfo, InjectionPoint, Member } from '../graph/classes.js';
import { COMMON, findDecoration } from '../graph/decorations.js';
import type { Graph } from '../graph/graph.js';
import { isOwnFile } from '../project/project.js';
import { excerpt } from '../project/syntax.js';
import { type TS, ts } from '../project/typescript.js';
import { isFrom, itemsOf, OWN_PACKAGE, propertyOf, type Value } from '../values/value.js';
import type { Analysis } from './analysis.js';
import type { Finding } from './finding.js';

const RULES = ['InjectValue', 'InjectId'];

/** Filling rules that the source shows in a route's body, and that its types at run time do not. */
export function* checkHiddenRules({ graph }: Analysis): Iterable<Finding> {
  if (graph.landmarks.callsOf(...RULES).length === 0) return;
  const dtos = new Dtos(graph);
  const checked = new Set<ClassInfo>();
  for (const { type, role } of graph.providers) {
    for (const { name, node, frame } of role === 'controller' ? (type?.members ?? []) : []) {
      for (const parameter of type!.parametersOf(node, frame)) {
        if (!findDecoration(parameter.decorations, COMMON, 'Body')) continue;
        const route = `${type!.name}.${name}()`;
        const visible = dtos.visibleInBody(parameter);
        yield* hiddenIn(dtos, parameter.node, visible, `the body of ${route}`);
        const reached = new Set(visible);
        for (const dto of reached) {
          if (checked.has(dto)) continue;
          checked.add(dto);
          for (const member of dtos.propertiesOf(dto)) {
            const nested = dtos.visibleIn(member);
            for (const each of nested) reached.add(each);
            const place = `${dto.name}.${member.name}, which ${route} takes`;
            yield* hiddenIn(dtos, member.node as TS.PropertyDeclaration, nested, place);
          }
        }
      }
    }
  }
}

function* hiddenIn(
  dtos: Dtos,
  node: TS.ParameterDeclaration | TS.PropertyDeclaration,
  visible: readonly ClassInfo[],
  place: string,
): Iterable<Finding> {
  const shown = new Set(visible.flatMap((each) => dtos.ancestryOf(each)));
  for (const dto of dtos.namedIn(node.type)) {
    const rule = !shown.has(dto) && dtos.ruleIn(dto);
    if (!rule) continue;
    const message = `The type ${excerpt(node.type!)} hides the rule on ${rule} in ${place}, so the client's value passes.`;
    yield { kind: 'hidden-rule', node, message };
  }
}

/** Reads DTO classes twice: as their types are written, and as they show at run time. */
class Dtos {
  constructor(private readonly graph: Graph) {}

  /** The class, its ancestors, and the classes that `PartialType()` and its kin copy. */
  ancestryOf(dto: ClassInfo): ClassInfo[] {
    const copied = (value: Value | undefined): ClassInfo[] => {
      if (value?.kind === 'class') return this.ancestryOf(this.graph.classes.of(value));
      return value?.kind === 'library' ? (value.args ?? []).flatMap(copied) : [];
    };
    return [...dto.chain, ...copied(dto.foreignBase)];
  }

  propertiesOf(dto: ClassInfo): Member[] {
    const members = this.ancestryOf(dto).flatMap((each) => each.members);
    const left = this.#leftOutBy(dto.foreignBase);
    const own = new Set(dto.members);
    return [...new Set(members)].filter(
      (each) => ts.isPropertyDeclaration(each.node) && (own.has(each) || !left(each.name)),
    );
  }

  /** The first rule in the class, or in one that it holds. */
  ruleIn(start: ClassInfo): string | undefined {
    const reached = new Set([start]);
    for (const dto of reached) {
      for (const { name, node, decorations } of this.propertiesOf(dto)) {
        if (findDecoration(decorations, OWN_PACKAGE, ...RULES)) return `${dto.name}.${name}`;
        for (const each of this.namedIn((node as TS.PropertyDeclaration).type)) reached.add(each);
      }
    }
    return undefined;
  }

  /** The project's classes that a type is made of, through aliases and interfaces. */
  namedIn(type: TS.Node | undefined): Set<ClassInfo> {
    const found = new Set<ClassInfo>();
    const seen = new Set<TS.Node>();
    const visit = (node: TS.Node): void => {
      // `Dto['name']` and `keyof Dto` hold no Dto.
      if (seen.has(node) || ts.isIndexedAccessTypeNode(node) || isKeyOf(node)) return;
      seen.add(node);
      const declaration = this.#declarationOf(node);
      if (declaration && ts.isClassLike(declaration))
        found.add(this.graph.classes.declaredAt(declaration));
      else if (declaration && !ts.isTypeParameterDeclaration(declaration)) visit(declaration);
      ts.forEachChild(node, visit);
    };
    if (type) visit(type);
    return found;
  }

  visibleInBody({ node, decorations }: InjectionPoint): ClassInfo[] {
    const named = findDecoration(decorations, OWN_PACKAGE, 'BodyType')?.args[0];
    const items = findDecoration(decorations, COMMON, 'Body')!
      .args.filter((pipe) => isFrom(pipe, COMMON, 'ParseArrayPipe'))
      .map((pipe) => pipe.kind === 'library' && propertyOf(pipe.args?.[0], 'items'));
    const classes = [named, ...items]
      .flatMap((each) => itemsOf(each || undefined))
      .flatMap((each) => (each.kind === 'class' ? this.graph.classes.of(each) : []));
    return [...classes, ...this.#emitted(node.type)];
  }

  visibleIn({ node, decorations }: Member): ClassInfo[] {
    const { type } = node as TS.PropertyDeclaration;
    // These make instances, and each instance is filled by the rules of its own class.
    if (findDecoration(decorations, 'class-transformer', 'Type')) return [...this.namedIn(type)];
    const transform = findDecoration(decorations, 'class-transformer', 'Transform')?.node.getText();
    const made = [...this.namedIn(type)].filter(({ name }) => transform?.includes(name));
    // The compiler records the type of a property only if it has a decorator.
    return decorations.length > 0 ? [...made, ...this.#emitted(type)] : [];
  }

  /** The class that the compiler records for a type: one that is named alone, and not imported as a type. */
  #emitted(type: TS.TypeNode | undefined): ClassInfo[] {
    const declaration = type && this.#declarationOf(type);
    if (!declaration || !ts.isClassLike(declaration)) return [];
    const { typeName } = type as TS.TypeReferenceNode;
    const imported = this.graph.project.checker.getSymbolAtLocation(typeName)?.declarations?.[0];
    if (imported && ts.isTypeOnlyImportOrExportDeclaration(imported)) return [];
    return [this.graph.classes.declaredAt(declaration)];
  }

  #declarationOf(node: TS.Node): TS.Declaration | undefined {
    const isReference = ts.isTypeReferenceNode(node);
    if (!isReference && !ts.isExpressionWithTypeArguments(node)) return undefined;
    const { checker } = this.graph.project;
    const symbol = checker.getSymbolAtLocation(isReference ? node.typeName : node.expression);
    const isAlias = symbol && symbol.flags & ts.SymbolFlags.Alias;
    const declaration = (isAlias ? checker.getAliasedSymbol(symbol) : symbol)?.declarations?.[0];
    return declaration && isOwnFile(declaration.getSourceFile()) ? declaration : undefined;
  }

  /** Whether `OmitType()` or `PickType()` drops a property. */
  #leftOutBy(base: Value | undefined): (name: string) => boolean {
    if (base?.kind !== 'library') return () => false;
    const [inner, list] = base.args ?? [];
    const listed = itemsOf(list).map((each) => each.kind === 'literal' && each.value);
    const helper = base.path.at(-1);
    const next = this.#leftOutBy(inner);
    return (name) =>
      (helper === 'OmitType' && listed.includes(name)) ||
      (helper === 'PickType' && !listed.includes(name)) ||
      next(name);
  }
}

function isKeyOf(node: TS.Node): boolean {
  return ts.isTypeOperatorNode(node) && node.operator === ts.SyntaxKind.KeyOfKeyword;
}
