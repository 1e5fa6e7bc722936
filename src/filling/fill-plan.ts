import type { Type } from '@nestjs/common';
import type { FieldParser } from '../internals/class-schemas.js';
import {
  exposureOf,
  type NestedType,
  ownNestedTypesOf,
  transformedPropertiesOf,
  transformOf,
} from '../internals/class-transformer.js';
import { validatorsOf } from '../internals/class-validator.js';
import { propertyTypeOf } from '../internals/nest/parameters.js';
import { isDto } from '../routes/body/body-parameters.js';
import { type FillRule, rulesOf, validatedPropertiesOf } from './fill-rule.js';
import { conversionTo, type TextConversion } from './text-conversion.js';

export interface PlannedField {
  readonly rule: FillRule;
  /** Every key of the plain body that would end up in the field. The value goes to the first. */
  readonly keys: readonly string[];
  /** The field's own `@Transform()`. */
  readonly transform?: ((value: unknown) => unknown) | undefined;
  /** The field's part of the body's schema. */
  readonly parser?: FieldParser | undefined;
}

export interface PlannedChild {
  readonly property: string;
  /** A `@Transform()` may turn text into the DTO. */
  readonly transformed: boolean;
  /** Its declared type is erased, so an object may be one DTO or a dictionary of them. */
  readonly loose: boolean;
  /** Its validators suggest a dictionary, so an empty object is taken for one. */
  readonly mayBeEmpty: boolean;
  readonly keys: readonly string[];
  /** The value is an object whose values are the DTOs. */
  readonly isMap: boolean;
  /** The classes that the value may have, as far as they can be known at boot. */
  readonly candidates: readonly Type[];
  /** Its class is chosen by a function of the body, so it cannot be known at boot. */
  readonly dynamic: boolean;
  typeOf(value: unknown, parent: Record<string, unknown>): Type | undefined;
}

export interface FillPlan {
  readonly fields: readonly PlannedField[];
  readonly children: readonly PlannedChild[];
  /** The keys that the DTO declares. */
  readonly keys: ReadonlySet<string>;
  /** The keys under which the DTO itself is declared to hold an object. */
  readonly objectKeys: ReadonlySet<string>;
}

export const NO_PLAN: FillPlan = {
  fields: [],
  children: [],
  keys: new Set(),
  objectKeys: new Set(),
};

export function planField(type: Type | undefined, rule: FillRule): PlannedField {
  if (!type) return { rule, keys: [rule.field] };
  const named = nestedTypesOf(type).find(({ propertyName }) => propertyName === rule.field);
  const conversion = named?.typeFunction?.length === 0 && conversionTo(named.typeFunction());
  return {
    rule: conversion ? converting(rule, conversion) : rule,
    keys: keysOf(type, rule.field),
    transform: transformOf(type, rule.field),
  };
}

const variants = new WeakMap<FillRule, Map<TextConversion, FillRule>>();

/** The same rule for each class that converts alike, since a source's values are kept by rule. */
function converting(rule: FillRule, conversion: TextConversion): FillRule {
  const known = variants.get(rule) ?? new Map([[rule.conversion!, rule]]);
  if (!known.has(conversion)) variants.set(rule, known.set(conversion, { ...rule, conversion }));
  return known.get(conversion)!;
}

/** class-transformer takes a property from its exposed name, and from its own name as well. */
function keysOf(type: Type, property: string): string[] {
  const { name, toPlainOnly } = exposureOf(type, property);
  if (name === undefined || name === property) return [property];
  return toPlainOnly ? [property, name] : [name, property];
}

/** What to fill in each DTO class, worked out once. */
export class FillPlans {
  readonly #declared = new WeakMap<Type, FillPlan>();
  readonly #pruned = new WeakMap<Type, FillPlan>();
  readonly #joined = new WeakMap<Type, WeakMap<Type, FillPlan>>();
  readonly #rules = new WeakMap<Type, FillRule[]>();

  /** The plan for a class, without the children that lead to no rule. */
  of(type: Type): FillPlan {
    let plan = this.#pruned.get(type);
    if (!plan) {
      const all = this.#declaredOn(type);
      const leadsOn = (child: PlannedChild): boolean =>
        child.dynamic ||
        child.transformed ||
        this.mustFill(child) ||
        child.keys.length > 1 ||
        child.candidates.some((each) => this.hasDynamicChild(each));
      plan = { ...all, children: all.children.filter(leadsOn) };
      this.#pruned.set(type, plan);
    }
    return plan;
  }

  /** The plan for an object of the class `own`, in a place that is declared as `named`. */
  joined(own: Type | undefined, named: Type | undefined): FillPlan {
    if (!own || !named) return (own ?? named) ? this.of((own ?? named)!) : NO_PLAN;
    if (own === named || own.prototype instanceof named) return this.of(own);
    const known = this.#joined.get(own) ?? new WeakMap<Type, FillPlan>();
    if (!known.has(named)) {
      const [first, second] = [this.of(named), this.of(own)];
      const fields = [...first.fields, ...second.fields];
      const plan = { ...second, fields, children: [...second.children, ...first.children] };
      this.#joined.set(own, known.set(named, plan));
    }
    return known.get(named)!;
  }

  mustFill({ candidates }: PlannedChild): boolean {
    return candidates.some((type) => this.rulesWithin(type).length > 0);
  }

  /** The rules of a class and of all that are nested in it. */
  rulesWithin(type: Type): FillRule[] {
    let rules = this.#rules.get(type);
    if (!rules) {
      rules = this.#plansWithin(type).flatMap(({ fields }) => fields.map(({ rule }) => rule));
      this.#rules.set(type, rules);
    }
    return rules;
  }

  hasDynamicChild(type: Type): boolean {
    return this.#plansWithin(type).some(({ children }) => children.some(({ dynamic }) => dynamic));
  }

  /** Whether filling the plain body by this plan leaves nothing open for the last pass to decide. */
  isClearCut(plan: FillPlan): boolean {
    const nested = plan.children.flatMap(({ candidates }) => candidates);
    return [plan, ...nested.flatMap((type) => this.#plansWithin(type))].every(
      ({ fields, children }) =>
        new Set(fields.map(({ rule }) => rule.field)).size === fields.length &&
        !children.some((child) => child.dynamic || (child.loose && this.mustFill(child))),
    );
  }

  #plansWithin(type: Type): FillPlan[] {
    return this.typesWithin(type).map((each) => this.#declaredOn(each));
  }

  /** A class and all that are known to be nested in it. */
  typesWithin(type: Type): Type[] {
    const types = new Set([type]);
    for (const each of types) {
      for (const child of this.#declaredOn(each).children)
        child.candidates.forEach((next) => types.add(next));
    }
    return [...types];
  }

  #declaredOn(type: Type): FillPlan {
    let plan = this.#declared.get(type);
    if (!plan) {
      const fields = rulesOf(type).map((rule) => planField(type, rule));
      const children = nestedTypesOf(type).map((nested) => planChild(type, nested));
      const names = [...validatedPropertiesOf(type), ...children.map(({ property }) => property)];
      const holdsObject = (name: string): boolean => {
        const declared = propertyTypeOf(type.prototype as object, name);
        return declared !== String && !conversionTo(declared);
      };
      const keysFor = (list: string[]): Set<string> =>
        new Set(list.flatMap((name) => keysOf(type, name)));
      plan = {
        fields,
        children,
        keys: keysFor(names),
        objectKeys: keysFor(names.filter(holdsObject)),
      };
      this.#declared.set(type, plan);
    }
    return plan;
  }
}

export function nestedTypesOf(type: Type): NestedType[] {
  const nested = new Map<string, NestedType>();
  for (let owner: unknown = type; owner; owner = Object.getPrototypeOf(owner)) {
    for (const each of ownNestedTypesOf(owner))
      if (!nested.has(each.propertyName)) nested.set(each.propertyName, each);
  }
  // Without @Type() a nested DTO stays a plain object, in which the client's value would survive.
  for (const propertyName of validatedPropertiesOf(type)) {
    const reflectedType = propertyTypeOf(type.prototype as object, propertyName);
    if (!nested.has(propertyName) && isDto(reflectedType))
      nested.set(propertyName, { propertyName, reflectedType });
  }
  for (const propertyName of transformedPropertiesOf(type)) {
    const reflectedType = propertyTypeOf(type.prototype as object, propertyName);
    if (!nested.has(propertyName)) nested.set(propertyName, { propertyName, reflectedType });
  }
  return [...nested.values()];
}

function planChild(
  owner: Type,
  { propertyName, reflectedType, typeFunction, options }: NestedType,
): PlannedChild {
  const asDto = (type: unknown): Type | undefined => (isDto(type) ? type : undefined);
  const dynamic = (typeFunction?.length ?? 0) > 0;
  const base = dynamic ? undefined : asDto(typeFunction ? typeFunction() : reflectedType);
  const { property: tag, subTypes = [] } = options?.discriminator ?? {};
  const validators = validatorsOf(owner, propertyName);
  const validatedAsOne = validators.some(({ name, each }) => name === 'nestedValidation' && !each);
  return {
    property: propertyName,
    transformed: transformedPropertiesOf(owner).includes(propertyName),
    loose: (reflectedType ?? Object) === Object && !validatedAsOne,
    mayBeEmpty: validators.some(({ name, each }) => name === 'isObject' || each),
    keys: keysOf(owner, propertyName),
    isMap: reflectedType === Map,
    candidates: [base, ...subTypes.map(({ value }) => value)].filter((type) => type !== undefined),
    dynamic,
    typeOf(value, parent): Type | undefined {
      const tagged = subTypes.find(({ name }) => name === (value as Record<string, unknown>)[tag!]);
      if (tagged || !dynamic) return tagged?.value ?? base;
      return asDto(typeFunction!({ newObject: parent, object: parent, property: propertyName }));
    },
  };
}
