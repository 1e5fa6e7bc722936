import { calledName, isAccess, returnsOf, unwrap } from '../project/syntax.js';
import { type TS, ts } from '../project/typescript.js';
import type { Evaluator } from './evaluator.js';
import { resultOfCall } from './library-calls.js';
import * as values from './value.js';
import { either, type Frame, itemsOf, literal, unknown, type Value } from './value.js';

const DEEPEST_CALL = 16;

export function evaluateCall(
  evaluator: Evaluator,
  node: TS.CallExpression | TS.NewExpression,
  frame: Frame,
): Value {
  const written = node.arguments ?? [];
  if (node.expression.kind === ts.SyntaxKind.ImportKeyword && written[0])
    return evaluator.valueOf(evaluator.imports.from(written[0], undefined, node));
  const args = evaluator.list(written, frame);
  const target = unwrap(node.expression);
  const method = isAccess(target) && LIST_METHODS.get(calledName(node));
  if (method) {
    const list = evaluator.evaluate(target.expression, frame);
    const map = (item: Value): Value =>
      call(evaluator, args[0] ?? item, [item, unknown(node)], node);
    if (values.optionsOf(list).every(({ kind }) => kind === 'array'))
      return { kind: 'array', node, items: method(itemsOf(list), args, map) };
  }
  const callee = evaluator.evaluate(target, frame);
  if (ts.isCallExpression(node)) return call(evaluator, callee, args, node);
  if (callee.kind !== 'library') return unknown(node);
  if (values.isFrom(callee, values.GLOBAL, 'Set') && args[0]) return args[0];
  return { ...callee, node, args, key: values.newKey() };
}

type ListMethod = (items: Value[], args: Value[], map: (item: Value) => Value) => Value[];

const mapped: ListMethod = (items, _args, map) =>
  items.map((item) => (item.kind === 'unknown' ? item : map(item)));

/** A filter is taken to keep everything, as each branch of a condition is taken to apply. */
const LIST_METHODS = new Map<string, ListMethod>([
  ['map', mapped],
  ['flatMap', mapped],
  ['concat', (items, args): Value[] => [...items, ...args.flatMap(itemsOf)]],
  ...['filter', 'flat', 'slice'].map((name) => [name, (items: Value[]) => items] as const),
]);

export function call(
  evaluator: Evaluator,
  callee: Value,
  args: readonly Value[],
  node: TS.Node,
): Value {
  if (callee.kind === 'either') {
    const results = callee.options.map((option) => call(evaluator, option, args, node));
    return either(node, results);
  }
  if (callee.kind === 'library') return callLibrary(evaluator, callee, args, node);
  const { calling } = evaluator;
  if (callee.kind !== 'function' || calling.has(callee.node) || calling.size > DEEPEST_CALL)
    return unknown(node);
  calling.add(callee.node);
  const frame = frameFor(evaluator, callee, args);
  const results: Value[] = [];
  for (const returned of returnsOf(callee.node)) {
    const isReached = reachOf(evaluator, returned, frame);
    if (isReached === false) continue;
    const isBare = ts.isReturnStatement(returned);
    results.push(
      isBare ? literal(node, undefined) : evaluator.evaluate(returned as TS.Expression, frame),
    );
    if (isReached) break;
  }
  calling.delete(callee.node);
  const result = either(node, results);
  return result.kind === 'unknown' || !callee.node.body ? unknown(node) : result;
}

function frameFor(
  evaluator: Evaluator,
  { node, frame: parent, self }: values.FunctionValue,
  args: readonly Value[],
): Frame {
  const frame: Frame = { owner: node, parent, self, values: new Map() };
  for (const [index, parameter] of node.parameters.entries()) {
    const { dotDotDotToken, initializer } = parameter;
    const value: Value = dotDotDotToken
      ? { kind: 'array', node: parameter, items: args.slice(index) }
      : (args[index] ??
        (initializer ? evaluator.evaluate(initializer, frame) : literal(parameter, undefined)));
    frame.values.set(parameter, value);
  }
  return frame;
}

/** Whether the conditions around a `return` let it run: yes, no, or not known. */
function reachOf(evaluator: Evaluator, returned: TS.Node, frame: Frame): boolean | undefined {
  let isCertain = true;
  for (let node = returned; node.parent !== frame.owner; node = node.parent) {
    const { parent } = node;
    if (ts.isBlock(parent) || ts.isReturnStatement(parent)) continue;
    const truth = ts.isIfStatement(parent)
      ? values.truthOf(evaluator.evaluate(parent.expression, frame))
      : undefined;
    if (truth === undefined) isCertain = false;
    else if (truth !== (node === (parent as TS.IfStatement).thenStatement)) return false;
  }
  return isCertain || undefined;
}

function callLibrary(
  evaluator: Evaluator,
  callee: values.LibraryValue,
  args: readonly Value[],
  node: TS.Node,
): Value {
  const [first = literal(node, undefined)] = args;
  const label = `Symbol(${values.textOf(first) ?? ''})`;
  switch (`${callee.package} ${callee.path.join('.')}`) {
    case '@nestjs/common forwardRef':
      return call(evaluator, first, [], node);
    case '@nestjs/common mixin':
    case '@nestjs/config ConditionalModule.registerWhen':
    case `${values.GLOBAL} Object.freeze`:
    case `${values.GLOBAL} Array.from`:
    case `${values.GLOBAL} Promise.resolve`:
      return first;
    case `${values.GLOBAL} Symbol`:
      return { kind: 'symbol', node, label, key: values.newKey() };
    case `${values.GLOBAL} Symbol.for`:
      return first.kind === 'literal' ? { kind: 'symbol', node, label, key: label } : unknown(node);
    case `${values.GLOBAL} Object.values`:
      return valuesIn(evaluator, first, node);
  }
  if (callee.package === values.GLOBAL) return unknown(node);
  if (callee.heir && callee.path[0] === 'ConfigurableModuleBuilder')
    return configuredModule(callee, callee.heir, first, node);
  return resultOfCall(callee, args, node);
}

function valuesIn(evaluator: Evaluator, owner: Value, node: TS.Node): Value {
  if (owner.kind === 'object' && !owner.gap)
    return { kind: 'array', node, items: [...owner.properties.values()].map((read) => read()) };
  if (owner.kind !== 'file') return unknown(node);
  const items = evaluator.imports
    .valueExportsOf(owner.file)
    .map((name) => evaluator.member(owner, name, node));
  return { kind: 'array', node, items };
}

/** The dynamic module that a `register()` or `registerAsync()` from ConfigurableModuleBuilder gives. */
function configuredModule(
  method: values.LibraryValue,
  module: Value,
  options: Value,
  node: TS.Node,
): Value {
  const key = method.key.replace(/ConfigurableModuleClass$/, 'MODULE_OPTIONS_TOKEN');
  const provide = { ...values.library(node, method.package, ['MODULE_OPTIONS_TOKEN']), key };
  const option = (name: string): Value[] =>
    method.path.at(-1)!.endsWith('Async') ? itemsOf(values.propertyOf(options, name)) : [];
  const list = (items: Value[]): Value => ({ kind: 'array', node, items });
  const inject = list(['inject', 'useClass', 'useExisting'].flatMap(option));
  const provider = values.objectOf(options.node, { provide, inject, useFactory: unknown(node) });
  const isGlobal = values.propertyOf(options, 'isGlobal') ?? values.propertyOf(options, 'global');
  return values.objectOf(node, {
    module,
    global: isGlobal ?? literal(node, false),
    imports: list(option('imports')),
    providers: list([provider, ...option('useClass'), ...option('provideInjectionTokensFrom')]),
  });
}
