import type { Type } from '@nestjs/common';
import { seesTransformerStorage, transformedPropertiesOf } from '../internals/class-transformer.js';
import { holdsPrimitives } from '../internals/class-validator.js';
import { propertyTypeOf } from '../internals/nest-parameters.js';
import { nestedTypesOf } from './fill-plan.js';
import { declared, rulesOf, validatedPropertiesOf } from './fill-rule.js';

const ERASED: readonly unknown[] = [undefined, Object, Array, Map, Set];

/** What may keep a rule from doing what it says, given the DTOs that the routes lead to. */
export function warningsAbout(reached: ReadonlySet<Type>): string[] {
  const warnings = [...reached].flatMap(overruledTransforms);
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
  const unnamed = missed.size > 0 ? [...reached].flatMap(unnamedProperties) : [];
  if (unnamed.length > 0) {
    warnings.push(
      `Nothing names the class of what these properties hold: ${unnamed.join(', ')}. If it is one ` +
        `with a filling rule, such as ${[...missed].slice(-5).join(', ')}, the client's values pass. ` +
        'Add @Type(() => Dto), or @Type(() => Object) if it holds no DTO. If one has @Type() ' +
        'already, class-transformer is installed twice.',
    );
  }
  return warnings;
}

function unnamedProperties(type: Type): string[] {
  const named = [
    ...nestedTypesOf(type).map((each) => each.propertyName),
    ...rulesOf(type).map(({ field }) => field),
  ];
  return [...validatedPropertiesOf(type)]
    .filter(
      (name) =>
        !named.includes(name) && ERASED.includes(propertyTypeOf(type.prototype as object, name)),
    )
    .filter((name) => !holdsPrimitives(type, name))
    .map((name) => `${type.name}.${name}`);
}

function overruledTransforms(type: Type): string[] {
  const transformed = transformedPropertiesOf(type);
  return rulesOf(type)
    .filter(({ field, mode }) => mode === 'overwrite' && transformed.includes(field))
    .map(
      ({ field }) =>
        `${type.name}.${field} gets the very value of its source, so its @Transform() has no effect. ` +
        'Convert the value in the source, or make the @Transform() toPlainOnly.',
    );
}
