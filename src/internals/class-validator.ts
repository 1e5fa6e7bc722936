// The records in class-validator's storage.
import type { Type } from '@nestjs/common';
import { getMetadataStorage } from 'class-validator';

/** What one decorator on one property has recorded. */
export interface Validation {
  readonly type: string;
  readonly target: unknown;
  readonly propertyName: string;
  readonly constraints: unknown[];
}

/** Records a validation of a type that the validator does not know, and so only whitelists. */
export function addValidation(validation: Validation): void {
  getMetadataStorage().addValidationMetadata({ ...validation, always: true, groups: [] } as never);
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
