import { BadRequestException, type Type } from '@nestjs/common';
import { plainToInstance } from 'class-transformer';
import { validate, type ValidationError } from 'class-validator';
import { isObject } from '../support/awaitable.js';
import { checkOptions, isClass, oneOf } from '../support/option-checks.js';
import { isDto } from '../routes/body/body-parameters.js';
import { bindArgument, type Pipe, splitPipes } from './argument-binding.js';

/** What `@Resolve()` takes. */
export interface ResolveOptions {
  /** `true` runs class-validator and answers 400. `'collect'` hands over a `BindingResult`. */
  validate?: boolean | 'collect';
  /** The class to resolve, where the parameter's own type does not show it, as with `BindingResult`. */
  type?: Type;
}

/** A resolved value together with what is wrong with it. */
export interface BindingResult<T> {
  /** The value, valid or not. */
  readonly value: T;
  /** What class-validator found. Empty if the value is valid. */
  readonly errors: ValidationError[];
}

/**
 * Takes the argument from the first `@ArgumentResolver()` that supports the parameter, or else the
 * scoped or prototype bean of its type. With neither, boot fails.
 */
export function Resolve(options?: ResolveOptions | Pipe, ...pipes: Pipe[]): ParameterDecorator {
  const [[data = {}], allPipes] = splitPipes([options, ...pipes]) as [[ResolveOptions?], Pipe[]];
  checkOptions('@Resolve()', data, { validate: oneOf(true, false, 'collect'), type: isClass });
  return bindArgument({ decorator: '@Resolve()', resolver: undefined, data }, allPipes);
}

export async function validateArgument(
  given: unknown,
  type: Type | undefined,
  mode: true | 'collect',
): Promise<unknown> {
  // Nothing at all is checked as an empty object, so that each required field is reported.
  const value: unknown =
    isDto(type) && !(given instanceof type)
      ? plainToInstance(type, isObject(given) ? given : {})
      : given;
  const options = { forbidUnknownValues: false, validationError: { target: false } };
  const subjects = [value].flat().filter(isObject);
  const errors = (await Promise.all(subjects.map((subject) => validate(subject, options)))).flat();
  if (mode === 'collect') return { value, errors };
  if (errors.length > 0) throw new BadRequestException(messagesOf(errors, ''));
  return value;
}

function messagesOf(errors: readonly ValidationError[], prefix: string): string[] {
  return errors.flatMap(({ constraints = {}, children = [], property }) => [
    ...Object.values(constraints).map((message) => prefix + message),
    ...messagesOf(children, `${prefix}${property}.`),
  ]);
}
