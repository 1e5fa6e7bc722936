import { type TS, ts } from '../project/typescript.js';
import type { Evaluator } from '../values/evaluator.js';
import { resultOfCall } from '../values/library-calls.js';
import * as values from '../values/value.js';
import { isFrom, itemsOf, OWN_PACKAGE, propertyOf, type Value } from '../values/value.js';
import type { ClassInfo, InjectionPoint } from './classes.js';
import { COMMON, CUSTOM, type Decoration, findDecoration } from './decorations.js';
import type { Dependency } from './model.js';

/** Nest's REQUEST, and the names under which its other packages export that same token. */
const REQUEST_TOKENS = [
  ['@nestjs/core', 'REQUEST'],
  ['@nestjs/graphql', 'CONTEXT'],
  ['@nestjs/microservices', 'CONTEXT'],
  ['@nestjs/bull', 'JOB_REF'],
  ['@nestjs/bullmq', 'JOB_REF'],
] as const;

const PROXY_DECORATORS = ['InjectRequest', 'InjectResponse', 'InjectSession'];

export function specialOf({ token }: Dependency): Dependency['special'] {
  if (values.textOf(token) === 'REQUEST') return 'request';
  if (REQUEST_TOKENS.some(([from, name]) => isFrom(token, from, name))) return 'request';
  if (PROXY_DECORATORS.some((name) => isFrom(token, OWN_PACKAGE, name))) return 'proxy';
  return isFrom(token, '@nestjs/core', 'INQUIRER') ? 'inquirer' : undefined;
}

export function dependenciesOfClass(evaluator: Evaluator, type: ClassInfo): Dependency[] {
  const properties = type.members.flatMap(({ node, decorations, frame }) =>
    ts.isPropertyDeclaration(node) && decorations.some(isInjection)
      ? [{ node, decorations, frame }]
      : [],
  );
  // A decorator of a class or method may call Inject() for a property that it makes up.
  const madeUp = [
    ...type.allDecorations,
    ...type.members.flatMap((each) =>
      ts.isPropertyDeclaration(each.node) ? [] : each.decorations,
    ),
  ].flatMap((each) => (each.package === COMMON && each.name === 'Inject' ? each : []));
  const declared = [...type.constructorParameters(), ...properties].map((point) => {
    const decoration = point.decorations.find(isInjection);
    return {
      node: point.node,
      token: tokenAt(evaluator, point, decoration),
      isOptional: !!findDecoration(point.decorations, COMMON, 'Optional'),
      decoration,
      targets: [],
    };
  });
  return [
    ...declared,
    ...madeUp.map((decoration) => {
      const { node, args } = decoration;
      const token = args[0] ?? values.unknown(node);
      return { node, token, isOptional: false, decoration, targets: [] };
    }),
  ];
}

/** The dependencies in an `inject` list. */
export function dependenciesIn(list: Value | undefined): Dependency[] {
  return itemsOf(list).map((item) => ({
    node: item.node,
    token: propertyOf(item, 'token') ?? item,
    isOptional: propertyOf(item, 'optional') !== undefined,
    targets: [],
  }));
}

function isInjection({ name, package: from }: Decoration): boolean {
  if (from === CUSTOM || (from === COMMON && name !== 'Inject')) return false;
  return name.startsWith('Inject') && !['InjectId', 'InjectValue'].includes(name);
}

function tokenAt(evaluator: Evaluator, point: InjectionPoint, decoration?: Decoration): Value {
  if (!decoration) {
    const custom = point.decorations.find((each) => each.package === CUSTOM);
    if (custom) return values.unknown(custom.node);
  } else if (decoration.package === OWN_PACKAGE) {
    return values.library(decoration.node, OWN_PACKAGE, [decoration.name]);
  } else if (decoration.package !== COMMON) {
    const { name, args, node } = decoration;
    // The token of a repository class of the project's own is that class.
    const own = name === 'InjectRepository' && args[0]?.kind === 'class' ? [args[0]] : [];
    return values.either(node, [tokenOf(decoration), ...own]);
  } else if (decoration.args[0]) return decoration.args[0];
  const reference = point.node.type && referenceIn(point.node.type);
  const token = reference && evaluator.entity(reference.typeName, point.frame);
  // An interface or a primitive is no token at run time.
  return token && token.kind !== 'unknown' ? token : values.literal(point.node, null);
}

/** By the convention of Nest's packages, `@InjectModel(name)` injects `getModelToken(name)`. */
export function tokenOf(
  decoration: Pick<Decoration, 'package' | 'name' | 'args'> & { readonly node: TS.Node },
): values.LibraryValue {
  const getter = `get${decoration.name.slice('Inject'.length)}Token`;
  const { node, args } = decoration;
  return resultOfCall(values.library(node, decoration.package, [getter]), args, node);
}

/** The one named type in `T` or `T | undefined`. */
function referenceIn(type: TS.TypeNode): TS.TypeReferenceNode | undefined {
  const named = (ts.isUnionTypeNode(type) ? [...type.types] : [type]).filter(
    ts.isTypeReferenceNode,
  );
  return named.length === 1 ? named[0] : undefined;
}
