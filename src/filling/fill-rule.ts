import type { Type } from '@nestjs/common';
import { processWide } from '../support/process-wide.js';
import { addValidation, validationsOf } from '../internals/class-validator.js';
import { BodyParameterNotes } from '../routes/body/body-parameter-notes.js';
import type { TextConversion } from './text-conversion.js';
import type { ValueSource } from './value-sources.js';

export interface FillRule {
  readonly field: string;
  readonly source: ValueSource;
  readonly mode: 'overwrite' | 'ifBlank';
  /** What happens when the source has no value. */
  readonly ifMissing: 'fail' | 'remove' | 'keep';
  /** Upper-case HTTP methods, or all. */
  readonly methods: readonly string[] | undefined;
  /** Noted at declaration, since `PartialType` and its kin do not copy a property's type. */
  readonly conversion: TextConversion | undefined;
  /** The inherited rules that it takes the place of. A mapped type copies them all into one class. */
  readonly replaces?: readonly FillRule[];
}

export const parameterRules = new BodyParameterNotes<FillRule>('@InjectId() or @InjectValue()');

/** Whether any DTO in the process has a rule, seen by a route or not. */
export const declared = processWide('fill-rules', () => ({
  any: false,
  owners: new Map<FillRule, string>(),
}));

// A property's rule is kept as class-validator metadata, which makes `whitelist` keep the field and
// `PartialType` copy the rule. It has a type of its own because a subclass's metadata hides the
// inherited metadata of the same type: a custom validator would hide the rule, or be hidden by it.
const RULE_TYPE = 'nestjs-spring-scopes:fill';

/** With no `rule`, it only lets the field through a whitelist. */
export function storeRule(target: Function, propertyName: string, rule?: FillRule): void {
  declared.any ||= rule !== undefined;
  if (rule) declared.owners.set(rule, target.name);
  addValidation({ type: RULE_TYPE, target, propertyName, constraints: rule ? [rule] : [] });
}

/** The rules of a class and of its ancestors, the replaced ones too. */
export function storedRulesOf(type: Type): FillRule[] {
  const stored = validationsOf(type).filter((each) => each.type === RULE_TYPE);
  return [...new Set(stored.flatMap(({ constraints }) => constraints as FillRule[]))];
}

/** The rules of a class. For one field, those of the nearest class in its ancestry win. */
export function rulesOf(type: Type): FillRule[] {
  const stored = storedRulesOf(type);
  return stored.filter((rule) => !stored.some(({ replaces }) => replaces?.includes(rule)));
}

/** The properties that a whitelist keeps. */
export function validatedPropertiesOf(type: Type): Set<string> {
  return new Set(validationsOf(type).map(({ propertyName }) => propertyName));
}
