import type { ClassInfo } from '../graph/classes.js';
import { COMMON, type Decoration, findDecoration } from '../graph/decorations.js';
import type { Dependency, Provider } from '../graph/model.js';
import { nameOf, unwrap } from '../project/syntax.js';
import { type TS, ts } from '../project/typescript.js';
import { isFrom, propertyOf } from '../values/value.js';

// The places in the source that decide a provider's scope, and whether they can be edited.

/** An object literal with nothing in it that could hide a property. */
export function plainObject(node: TS.Node | undefined): TS.ObjectLiteralExpression | undefined {
  const inner = node && unwrap(node as TS.Expression);
  if (!inner || !ts.isObjectLiteralExpression(inner)) return undefined;
  const isNamed = ({ name }: TS.ObjectLiteralElementLike): boolean =>
    !!name && !ts.isComputedPropertyName(name);
  return inner.properties.every(isNamed) ? inner : undefined;
}

export function propertyIn(
  object: TS.ObjectLiteralExpression,
  name: string,
): TS.ObjectLiteralElementLike | undefined {
  return object.properties.find((each) => nameOf(each) === name);
}

/** The provider's `{ provide, … }`, if it is written out in one place. */
export function literalOf({ definition }: Provider): TS.ObjectLiteralExpression | undefined {
  const literal = plainObject(definition?.node);
  const isWhole = literal?.properties.length === definition?.properties.size;
  return isWhole && literal && propertyIn(literal, 'provide') ? literal : undefined;
}

/** The class whose decorator says `Scope.REQUEST`: the provider's own, or an ancestor. */
export function scopeDeclarerOf({ type }: Provider): ClassInfo | undefined {
  const decoration = type?.nestDecoration;
  if (!isFrom(propertyOf(decoration?.args[0], 'scope'), COMMON, 'Scope.REQUEST')) return undefined;
  return type!.chain.find(({ decorations }) => decorations.includes(decoration!));
}

export function ownDecorationOf({ decorations }: ClassInfo): Decoration | undefined {
  return findDecoration(decorations, COMMON, 'Injectable', 'Controller');
}

/** Whether the class has no `@Injectable()` or `@Controller()`, or one that is written plainly. */
export function hasPlainDecorator(type: ClassInfo): boolean {
  const decoration = ownDecorationOf(type);
  // A class expression cannot have a decorator.
  if (!decoration) return ts.isClassDeclaration(type.node);
  const [written] = decoration.call?.arguments ?? [];
  const isPath =
    decoration.name === 'Controller' &&
    ['literal', 'array'].includes(decoration.args[0]?.kind ?? '');
  return !!decoration.call && (!written || isPath || !!plainObject(written));
}

export function requestInjectionsOf({ dependencies }: Provider): Dependency[] {
  return dependencies.filter(({ special }) => special === 'request');
}

/** Only `@Inject(REQUEST)` itself becomes `@InjectRequest()`: no alias of it, and no GraphQL CONTEXT. */
export function isPlainRequestInjection({ decoration, token }: Dependency): boolean {
  return !!decoration?.call && isFrom(token, '@nestjs/core', 'REQUEST');
}
