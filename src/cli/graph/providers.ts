import { excerpt, nameOf } from '../project/syntax.js';
import * as values from '../values/value.js';
import { isFrom, itemsOf, keyOf, OWN_PACKAGE, propertyOf, type Value } from '../values/value.js';
import type { Classes, ClassInfo } from './classes.js';
import { COMMON } from './decorations.js';
import { dependenciesIn, dependenciesOfClass } from './dependencies.js';
import type { Gap, Module, Provider, Role, Scope } from './model.js';

const GLOBAL_TOKENS = ['APP_GUARD', 'APP_INTERCEPTOR', 'APP_PIPE', 'APP_FILTER'];
const SCOPE_NAMES = ['Scope.DEFAULT', 'Scope.TRANSIENT', 'Scope.REQUEST'];
const SCOPES: readonly Scope[] = ['singleton', 'transient', 'request'];

type Draft = Omit<Provider, 'enhancers' | 'dependents'>;
type ScopeFacts = Pick<Provider, 'scope' | 'isDurable' | 'hasUnknownScope'>;

export function newProvider(draft: Draft): Provider {
  return { ...draft, enhancers: [], dependents: [] };
}

/** Turns the items of a `providers` list into providers, by Nest's rules. */
export class ProviderReader {
  constructor(
    private readonly classes: Classes,
    private readonly gaps: Gap[],
  ) {}

  /** More than one, where a condition chooses the class. */
  read(item: Value, module: Module | undefined, role: Role = 'provider'): Provider[] {
    if (item.kind === 'class') return [this.ofClass(this.classes.of(item), module, role)];
    const isBean = item.kind === 'library' && isFrom(item, OWN_PACKAGE, 'scopedProvider');
    const definition = isBean ? item.args?.[0] : item;
    const token = propertyOf(definition, 'provide');
    if (definition?.kind === 'object' && token)
      return values
        .optionsOf(token)
        .flatMap((each) => this.#custom(definition, each, module, isBean));
    if (item.kind === 'library') return [];
    this.#gap(item, `The ${role} ${excerpt(item.node)} is computed.`);
    return [];
  }

  ofClass(type: ClassInfo, module: Module | undefined, role: Role): Provider {
    return newProvider(this.#draftOf(type, module, role));
  }

  #draftOf(type: ClassInfo, module: Module | undefined, role: Role): Draft {
    const { name, node, value, beanDecoration } = type;
    const scope: ScopeFacts = beanDecoration
      ? { scope: beanDecoration.name === 'PrototypeScope' ? 'transient' : 'bean' }
      : this.#scopeIn(type.nestDecoration?.args[0], name);
    const dependencies = dependenciesOfClass(this.classes.evaluator, type);
    return { name, node, role, key: value.key, module, type, dependencies, ...scope };
  }

  #custom(
    definition: values.ObjectValue,
    token: Value,
    module: Module | undefined,
    isBean: boolean,
  ): Provider[] {
    const name = labelOf(token);
    const key = keyOf(token);
    if (key === undefined) this.#gap(token, `The token ${name} of a provider is computed.`);
    if (definition.gap) this.#gap({ node: definition.gap }, `A part of ${name} is computed.`);
    const globalToken = GLOBAL_TOKENS.find((each) => isFrom(token, '@nestjs/core', each));
    const role: Role = globalToken ? 'enhancer' : 'provider';
    const base = { name, key, module, role, definition, globalToken, node: definition.node };
    const isPrototype = values.textOf(propertyOf(definition, 'scope')) === 'prototype';
    const scope: ScopeFacts = isBean
      ? { scope: isPrototype ? 'transient' : 'bean' }
      : this.#scopeIn(definition, name);
    const found: Draft[] = [];
    for (const used of itemsOf(propertyOf(definition, 'useClass'))) {
      if (used.kind === 'class') {
        const draft = this.#draftOf(this.classes.of(used), module, role);
        const isDurable = scope.isDurable || draft.isDurable;
        const own = propertyOf(definition, 'scope') && scope;
        found.push({ ...draft, ...base, name: draft.name, node: draft.node, ...own, isDurable });
      } else {
        if (used.kind !== 'library') this.#gap(used, `The class behind ${name} is computed.`);
        found.push({ ...base, name: labelOf(used), dependencies: [], ...scope });
      }
    }
    const factory = propertyOf(definition, 'useFactory');
    const existing = propertyOf(definition, 'useExisting');
    if (factory) {
      const dependencies = dependenciesIn(propertyOf(definition, 'inject'));
      found.push({ ...base, factory, dependencies, ...scope });
    } else if (existing) {
      const dependencies = dependenciesIn(existing);
      found.push({ ...base, isAlias: true, dependencies, scope: 'singleton' });
    }
    if (found.length === 0) found.push({ ...base, dependencies: [], scope: 'singleton' });
    return found.map(newProvider);
  }

  #scopeIn(options: Value | undefined, owner: string): ScopeFacts {
    const given = options?.kind === 'unknown' ? options : propertyOf(options, 'scope');
    const scopes = (given ? values.optionsOf(given) : []).map(scopeOf);
    const durable = propertyOf(options, 'durable');
    const isDurable = durable && values.truthOf(durable) !== false;
    const hasUnknownScope = scopes.includes(undefined) || new Set(scopes).size > 1;
    // An unknown argument of @Controller() is nearly always its path.
    if (hasUnknownScope && given === options && this.#isPath(options!))
      return { scope: 'singleton' };
    if (hasUnknownScope) this.#gap(given!, `The scope of ${owner} is computed.`);
    const scope = scopes.includes('request') ? 'request' : (scopes[0] ?? 'singleton');
    return { scope, isDurable, hasUnknownScope };
  }

  #isPath({ node }: Value): boolean {
    return /^(\w+\.)?Controller\(/.test(node.parent.getText());
  }

  #gap({ node }: Pick<Value, 'node'>, message: string): void {
    this.gaps.push({ node, message });
  }
}

function scopeOf(value: Value): Scope | undefined {
  if (value.kind === 'literal') return SCOPES[Number(value.value ?? 0)];
  return SCOPES[SCOPE_NAMES.findIndex((name) => isFrom(value, COMMON, name))];
}

/** A token's name, for people. */
export function labelOf(token: Value): string {
  if (token.kind === 'class') return nameOf(token.node);
  if (token.kind === 'symbol') return token.label;
  if (token.kind === 'library' && !token.args) return token.path.join('.');
  return values.textOf(token) ?? excerpt(token.node);
}
