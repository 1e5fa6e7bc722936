import type { Type } from '@nestjs/common';
import { canRequireValidator } from '../internals/class-loading.js';
import {
  hasSeveralTransformerStorages,
  seesTransformerStorage,
  transformedPropertiesOf,
} from '../internals/class-transformer.js';
import { holdsPrimitives, validationsOf, validatorsOf } from '../internals/class-validator.js';
import { propertyTypeOf } from '../internals/nest/parameters.js';
import { type FillPlans, nestedTypesOf } from './fill-plan.js';
import { declared, rulesOf, validatedPropertiesOf } from './fill-rule.js';

const ERASED: readonly unknown[] = [undefined, Object, Array, Map, Set];
const PRIMITIVE: readonly unknown[] = [undefined, Object, String, Number, Boolean, BigInt, Date];

/** What may keep a rule from doing what it says, given the DTOs that the routes lead to. */
export function warningsAbout(reached: ReadonlySet<Type>, plans: FillPlans): string[] {
  const warnings = [...reached].flatMap((type) => [
    ...overruledTransforms(type),
    ...oneOrMany(type, plans),
  ]);
  const emptied = [...reached].filter(extendsEmptyClass).map(({ name }) => name);
  if (emptied.length > 0 && !canRequireValidator()) {
    warnings.push(
      `These DTOs extend a class with no validator and no filling rule: ${emptied.join(', ')}. If ` +
        "it is from PartialType() or its kin, this bundle has lost them, and the client's values " +
        'pass. Have the bundler follow createRequire() in @nestjs/mapped-types.',
    );
  }
  if (!seesTransformerStorage()) {
    warnings.push(
      'What @Type() records cannot be read from this class-transformer, so a nested DTO is filled ' +
        'only if a pipe instantiates it. Install class-transformer 0.5, once.',
    );
  }
  const seen = new Set(
    [...reached].flatMap(rulesOf).flatMap((rule) => [rule, ...(rule.replaces ?? [])]),
  );
  const missed = new Set(
    [...declared.owners].filter(([rule]) => !seen.has(rule)).map(([, name]) => name),
  );
  const several = hasSeveralTransformerStorages();
  const unnamed = missed.size > 0 || several ? [...reached].flatMap(unnamedProperties) : [];
  if (unnamed.length > 0) {
    const such = missed.size > 0 ? `, such as ${[...missed].slice(-5).join(', ')}` : '';
    warnings.push(
      `Nothing names the class of what these properties hold: ${unnamed.join(', ')}. If it is one ` +
        `with a filling rule${such}, the client's values can pass. ` +
        'Add @Type(() => Dto), or @Type(() => Object) if it holds no DTO. If one has or inherits ' +
        '@Type() already, class-transformer is loaded twice: declare it again on that class.',
    );
  }
  return warnings;
}

function unnamedProperties(type: Type): string[] {
  const named = [
    ...nestedTypesOf(type).flatMap((each) => (each.typeFunction ? each.propertyName : [])),
    ...rulesOf(type).map(({ field }) => field),
  ];
  return [...new Set([...validatedPropertiesOf(type), ...transformedPropertiesOf(type)])]
    .filter(
      (name) =>
        !named.includes(name) && ERASED.includes(propertyTypeOf(type.prototype as object, name)),
    )
    .filter((name) => !holdsPrimitives(type, name))
    .map((name) => `${type.name}.${name}`);
}

/** A mapped type is a class of its own, with copies of the records of the class that it maps. */
function extendsEmptyClass(type: Type): boolean {
  const parent = Object.getPrototypeOf(type) as Type;
  // A DTO of nestjs-zod has a schema in place of validators.
  if (!parent.prototype || 'schema' in parent) return false;
  const isEmpty =
    validationsOf(parent).length === 0 && Reflect.ownKeys(parent.prototype as object).length === 1;
  return isEmpty || extendsEmptyClass(parent);
}

/** Both `Line | null` and `Record<string, Line>` are `Object` at run time, and `{}` could be either. */
function oneOrMany(type: Type, plans: FillPlans): string[] {
  return plans
    .of(type)
    .children.filter((child) => child.loose && plans.mustFill(child))
    .filter(({ property }) => {
      const validators = validatorsOf(type, property);
      const has = (wanted: string): boolean => validators.some(({ name }) => name === wanted);
      const isDictionary = has('isObject') && !has('conditionalValidation');
      return !isDictionary && !has('isArray') && !validators.some(({ each }) => each);
    })
    .map(
      ({ property, candidates }) =>
        `${type.name}.${property} may hold one ${candidates[0]!.name} or a dictionary of them, so one ` +
        "that holds only objects can miss the server's values. Add @ValidateNested() for one, " +
        '@IsArray() for an array, or @IsObject({ each: true }) for a dictionary.',
    );
}

function overruledTransforms(type: Type): string[] {
  const transformed = transformedPropertiesOf(type);
  const mayBePrimitive = (field: string): boolean =>
    PRIMITIVE.includes(propertyTypeOf(type.prototype as object, field));
  return rulesOf(type)
    .filter(({ field, mode }) => mode === 'overwrite' && transformed.includes(field))
    .filter(({ field }) => mayBePrimitive(field))
    .map(
      ({ field }) =>
        `${type.name}.${field} gets the very value of its source, so its @Transform() has no effect ` +
        'unless it turns a primitive into another type. Convert the value in the source, or make ' +
        'the @Transform() toPlainOnly.',
    );
}
