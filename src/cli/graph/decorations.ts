import { decoratorsOf, excerpt, isAccess, rootOf, unwrap, walk } from '../project/syntax.js';
import { type TS, ts } from '../project/typescript.js';
import type { Evaluator } from '../values/evaluator.js';
import { type Frame, isFrom, itemsOf, type Value } from '../values/value.js';

export const COMMON = '@nestjs/common';
/** The `package` of a decorator that is the project's own code, or that cannot be followed. */
export const CUSTOM = '(custom)';

/** One decorator that takes effect. A decorator that combines others gives several. */
export interface Decoration {
  readonly package: string;
  readonly name: string;
  readonly args: readonly Value[];
  readonly node: TS.Decorator;
  /** The call, if it is written right there and so can be edited. */
  readonly call: TS.CallExpression | undefined;
}

export function decorationsOf(evaluator: Evaluator, target: TS.Node, frame: Frame): Decoration[] {
  return decoratorsOf(target).flatMap((node) => {
    const written = unwrap(node.expression);
    const open = (value: Value, isNested = false): Decoration[] => {
      if (value.kind === 'either') return itemsOf(value).flatMap((each) => open(each, isNested));
      if (value.kind === 'library') {
        const args = value.args ?? [];
        if (isFrom(value, COMMON, 'applyDecorators'))
          return args.flatMap(itemsOf).flatMap((each) => open(each, isNested));
        const call = value.node === written && ts.isCallExpression(written) ? written : undefined;
        return [{ package: value.package, name: value.path.at(-1) ?? '', args, node, call }];
      }
      const name = excerpt(ts.isCallExpression(written) ? written.expression : written);
      const custom = { package: CUSTOM, name, args: [], node, call: undefined };
      if (value.kind !== 'function' || isNested) return [custom];
      const inside: Frame = { owner: value.node, parent: value.frame, values: new Map() };
      const applied = appliedIn(value.node).map((each) => evaluator.evaluate(each, inside));
      return [custom, ...applied.flatMap((each) => open(each, true))];
    };
    return open(evaluator.evaluate(written, frame));
  });
}

/** The decorators that a function applies by hand, as in `Injectable(options)(target)`. */
function appliedIn(decorator: TS.FunctionLikeDeclaration): TS.Expression[] {
  const target = decorator.parameters[0]?.name.getText();
  const found: TS.Expression[] = [];
  walk(decorator, (node) => {
    if (!ts.isCallExpression(node) || !node.arguments[0] || isAccess(node.expression)) return;
    if (rootOf(node.arguments[0]).getText() === target) found.push(node.expression);
  });
  return found;
}

export function findDecoration(
  decorations: readonly Decoration[],
  from: string,
  ...names: string[]
): Decoration | undefined {
  return decorations.find((each) => each.package === from && names.includes(each.name));
}
