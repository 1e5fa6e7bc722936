// The records in class-validator's storage.
import type { Type } from '@nestjs/common';
import * as validator from 'class-validator';
import { getMetadataStorage } from 'class-validator';

/** What one decorator on one property has recorded. */
export interface Validation {
  readonly type: string;
  readonly target: unknown;
  readonly propertyName: string;
  readonly constraints: unknown[];
  readonly each?: boolean;
  readonly constraintCls?: Function;
}

/** Records a validation of a type that the validator does not know, and so only whitelists. */
export function addValidation(validation: Validation): void {
  getMetadataStorage().addValidationMetadata({ ...validation, always: true, groups: [] } as never);
}

/** The names of a property's validators, as its error messages have them. */
export function validatorsOf(type: Type, property: string): { name: string; each: boolean }[] {
  return validationsOf(type)
    .filter(({ propertyName }) => propertyName === property)
    .map(({ type: kind, constraintCls, each }) => ({
      name:
        (constraintCls &&
          getMetadataStorage().getTargetValidatorConstraints(constraintCls)[0]?.name) ??
        kind,
      each: each === true,
    }));
}

const ADMITS_OBJECTS = /^(array|not|is(Array|Object|Not|Defined|Instance|Optional))/;

/** Whether one of class-validator's own validators lets no DTO into the property. */
export function holdsPrimitives(type: Type, property: string): boolean {
  const builtIn: unknown[] = Object.values(validator);
  return validatorsOf(type, property).some(
    ({ name }) => builtIn.includes(name) && !ADMITS_OBJECTS.test(name),
  );
}

/** Those of a class and of its ancestors. */
export function validationsOf(type: Type): Validation[] {
  const storage = getMetadataStorage();
  const byClass: unknown = Reflect.get(storage, 'validationMetadatas');
  // The public method goes through every class in the process, which would make the boot quadratic.
  if (!(byClass instanceof Map)) return storage.getTargetValidationMetadatas(type, '', true, false);
  const found: Validation[] = [];
  for (let owner: unknown = type; owner; owner = Object.getPrototypeOf(owner)) {
    found.push(...((byClass.get(owner) as Validation[] | undefined) ?? []));
  }
  return found;
}
