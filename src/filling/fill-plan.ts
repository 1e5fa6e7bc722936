import type { Type } from '@nestjs/common';
import { exposureOf, type NestedType, ownNestedTypesOf } from '../internals/class-transformer.js';
import { propertyTypeOf } from '../internals/nest-parameters.js';
import { isDto } from '../routes/body/body-parameters.js';
import { type FillRule, rulesOf, validatedPropertiesOf } from './fill-rule.js';

export interface PlannedField {
  readonly rule: FillRule;
  /** Every key of the plain body that would end up in the field. The value goes to the first. */
  readonly keys: readonly string[];
}

export interface PlannedChild {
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
}

export function planField(type: Type | undefined, rule: FillRule): PlannedField {
  return { rule, keys: type ? keysOf(type, rule.field) : [rule.field] };
}

/** class-transformer takes a property from its exposed name, and from its own name as well. */
function keysOf(type: Type, property: string): string[] {
  const { name, toPlainOnly } = exposureOf(type, property);
  if (name === undefined || name === property) return [property];
  return toPlainOnly ? [property, name] : [name, property];
}

/** What to fill in each DTO class, worked out once. */
export class FillPlans {
  readonly #declared = new Map<Type, FillPlan>();
  readonly #pruned = new Map<Type, FillPlan>();
  readonly #rules = new Map<Type, FillRule[]>();

  /** The plan for a class, without the children that lead to no rule. */
  of(type: Type): FillPlan {
    let plan = this.#pruned.get(type);
    if (!plan) {
      const { fields, children } = this.#declaredOn(type);
      plan = {
        fields,
        children: children.filter((child) => child.dynamic || this.mustFill(child)),
      };
      this.#pruned.set(type, plan);
    }
    return plan;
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

  #plansWithin(type: Type): FillPlan[] {
    const types = new Set([type]);
    for (const each of types) {
      for (const child of this.#declaredOn(each).children)
        child.candidates.forEach((next) => types.add(next));
    }
    return [...types].map((each) => this.#declaredOn(each));
  }

  #declaredOn(type: Type): FillPlan {
    let plan = this.#declared.get(type);
    if (!plan) {
      const fields = rulesOf(type).map((rule) => planField(type, rule));
      plan = { fields, children: nestedTypesOf(type).map((nested) => planChild(type, nested)) };
      this.#declared.set(type, plan);
    }
    return plan;
  }
}

function nestedTypesOf(type: Type): NestedType[] {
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
  return {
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
