import type { Analysis } from '../checks/analysis.js';
import { buildsWithEffect } from '../checks/construction.js';
import { resultOf } from '../checks/factories.js';
import type { ClassInfo } from '../graph/classes.js';
import { COMMON } from '../graph/decorations.js';
import type { Provider } from '../graph/model.js';
import { isInlineFunction, unwrap } from '../project/syntax.js';
import { type TS, ts } from '../project/typescript.js';
import { OWN_PACKAGE } from '../values/value.js';
import type { Plan } from './plan.js';
import * as sites from './sites.js';
import type { SourceEdit, SourceEdits } from './source-edit.js';

const PIN_COMMENT = '// Still built for each request: `nestjs-spring-scopes migrate` says why.';

/** Turns a plan into edits of decorators and definitions. */
export class Rewriter {
  constructor(
    private readonly analysis: Analysis,
    private readonly plan: Plan,
    private readonly edits: SourceEdits,
  ) {}

  rewrite(): void {
    for (const provider of this.plan.moved) {
      if (this.plan.isBean(provider)) this.#toBean(provider);
      else this.#toSingleton(provider);
    }
    for (const provider of this.plan.pinned) this.#pin(provider);
  }

  #toSingleton(provider: Provider): void {
    const declarer = sites.scopeDeclarerOf(provider);
    if (declarer) this.#setScopeOption(sites.ownDecorationOf(declarer)!.call!, undefined);
    const literal = sites.literalOf(provider);
    const scope = literal && sites.propertyIn(literal, 'scope');
    if (scope && provider.scope === 'request')
      this.edits.at(literal).removeItems(literal.properties, new Set([scope]));
    for (const { decoration } of sites.requestInjectionsOf(provider)) {
      const edit = this.edits.at(decoration!.node);
      edit.replace(decoration!.call!, `${edit.use('InjectRequest', OWN_PACKAGE)}()`);
    }
  }

  #toBean(provider: Provider): void {
    const type = this.plan.obstacles.classToDecorate(provider);
    if (type) this.#decorate(type);
    if (provider.definition) this.#wrapDefinition(provider, sites.literalOf(provider)!);
  }

  #decorate(type: ClassInfo): void {
    const edit = this.edits.at(type.node);
    const name = edit.use('RequestScope', OWN_PACKAGE);
    const family = this.plan.obstacles.familyOf(type);
    const isEager = family.some((each) => buildsWithEffect(this.analysis, each));
    const eager = isEager ? `eager: ${edit.quote('injected')}` : undefined;
    const call = sites.ownDecorationOf(type)?.call;
    if (!call) return addDecorator(edit, type, `@${name}(${eager ? `{ ${eager} }` : ''})`);
    edit.replace(call.expression, name);
    this.#setScopeOption(call, eager);
  }

  /** Puts another option, or none, in the place of a decorator's `scope`. */
  #setScopeOption(call: TS.CallExpression, option: string | undefined): void {
    const edit = this.edits.at(call);
    const options = sites.plainObject(call.arguments[0]);
    if (!options) return option ? edit.insert(call.end - 1, `{ ${option} }`) : undefined;
    // What stays on Nest's scope is all that can be durable, so here that option is false.
    const old = ['scope', 'durable'].flatMap((name) => sites.propertyIn(options, name) ?? []);
    const hasComment = /\/[/*]/.test(call.getText());
    if (!option && old.length === options.properties.length && !hasComment)
      return edit.splice(call.arguments.pos, call.end - 1, '');
    if (option && old[0]) edit.replace(old.shift()!, option);
    else if (option) edit.prepend(options, option);
    edit.removeItems(options.properties, new Set(old));
  }

  #wrapDefinition(provider: Provider, literal: TS.ObjectLiteralExpression): void {
    const edit = this.edits.at(literal);
    const { factory } = provider;
    const options = [
      `scope: ${edit.quote('request')}`,
      (factory || buildsWithEffect(this.analysis, provider)) && `eager: ${edit.quote('injected')}`,
      // Nest never closed what a factory gave, and it may well be pooled.
      factory && 'dispose: false',
      factory && resultOf(this.analysis, provider).isCallable && 'callable: true',
    ].filter((option) => typeof option === 'string');
    edit.wrap(literal, `${edit.use('scopedProvider', OWN_PACKAGE)}(`, ')');
    const scope = sites.propertyIn(literal, 'scope');
    const anchor = scope ?? literal.properties.at(-1)!;
    const text = options.join(`,${edit.gapBefore(anchor)}`);
    if (scope) edit.replace(scope, text);
    else edit.insertBefore(anchor, text);
    annotateParameters(edit, sites.propertyIn(literal, 'useFactory'));
  }

  #pin(provider: Provider): void {
    const literal = sites.literalOf(provider);
    const edit = this.edits.at(literal ?? provider.node);
    const option = `scope: ${edit.use('Scope', COMMON)}.REQUEST`;
    if (literal) return edit.insertBefore(literal.properties.at(-1)!, option);
    const type = provider.type!;
    const decoration = sites.ownDecorationOf(type);
    const top = decoration?.node ?? type.node;
    const gap = edit.gapBefore(top);
    if (gap !== ' ') edit.insert(top.getStart(), `${PIN_COMMENT}${gap}`);
    if (!decoration)
      return addDecorator(edit, type, `@${edit.use('Injectable', COMMON)}({ ${option} })`);
    const [written] = decoration.call!.arguments;
    const options = sites.plainObject(written);
    if (options) edit.prepend(options, option);
    else if (written) edit.wrap(written, '{ path: ', `, ${option} }`);
    else edit.insert(decoration.call!.end - 1, `{ ${option} }`);
  }
}

function addDecorator(edit: SourceEdit, { node }: ClassInfo, text: string): void {
  edit.insert(node.getStart(), `${text}${edit.gapBefore(node)}`);
}

/** Nest's types make a factory's bare parameter `any`, and `scopedProvider`'s do not. */
function annotateParameters(edit: SourceEdit, property: TS.Node | undefined): void {
  const factory = property && ts.isPropertyAssignment(property) && unwrap(property.initializer);
  const written = factory && isInlineFunction(factory) ? factory : property;
  if (!written || !ts.isFunctionLike(written)) return;
  for (const parameter of written.parameters) {
    if (parameter.type) continue;
    const type = parameter.dotDotDotToken ? ': any[]' : ': any';
    const hasParentheses = edit.file.text[written.parameters.pos - 1] === '(';
    if (hasParentheses) edit.insert((parameter.questionToken ?? parameter.name).end, type);
    else edit.wrap(parameter, '(', `${type})`);
  }
}
