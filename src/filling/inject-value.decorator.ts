import type { Type } from '@nestjs/common';
import { Exclude, Expose } from 'class-transformer';
import { METHODS } from 'node:http';
import { isInPlace } from '../support/decorator-places.js';
import { ScopeError } from '../support/errors.js';
import {
  check,
  checkOptions,
  checkValue,
  isFlag,
  isFunction,
  isText,
  listOf,
  oneOf,
} from '../support/option-checks.js';
import { excludesAll, exposureOf } from '../internals/class-transformer.js';
import { parameterTypesOf, propertyTypeOf } from '../internals/nest/parameters.js';
import { describeForSwagger, shareSwaggerSchema } from '../internals/swagger.js';
import { isDto, STANDS_FOR } from '../routes/body/body-parameters.js';
import { conversionTo } from './text-conversion.js';
import {
  type FillRule,
  parameterRules,
  storedRulesOf,
  storeRule,
  validatedPropertiesOf,
} from './fill-rule.js';
import {
  fromHeader,
  fromRequestId,
  fromUuid,
  traitsOf,
  type ValueSource,
} from './value-sources.js';

/** What `@InjectValue()` and `@InjectId()` take. */
export interface FillOptions {
  /** Beside `@Body()`: the field to fill. For `@InjectId()` the default is `id`. */
  field?: string;
  /**
   * `'overwrite'`, the default with a source, never lets the client's value survive. `'ifBlank'`
   * fills only what is missing, `null`, empty or spaces.
   */
  mode?: 'overwrite' | 'ifBlank';
  /** If the source has no value, removes the field instead of failing the request. */
  optional?: boolean;
  /** The HTTP methods on which the field is filled. On the others it is removed. */
  on?: readonly string[];
}

const isMethod = check(
  'an HTTP method',
  (name) => typeof name === 'string' && METHODS.includes(name.toUpperCase()),
);
const FILL_OPTIONS = {
  field: isText,
  mode: oneOf('overwrite', 'ifBlank'),
  optional: isFlag,
  on: listOf(isMethod),
};

/** Fills a field of the body from `source`, before validation. Goes on a DTO property or beside `@Body()`. */
export function InjectValue(
  source: ValueSource,
  options: FillOptions = {},
): PropertyDecorator & ParameterDecorator {
  checkValue('@InjectValue(): the source', source, isFunction);
  checkOptions('@InjectValue()', options, FILL_OPTIONS);
  return filling('@InjectValue()', source, options, {});
}

/**
 * Fills the id of the body from `from`, as `@InjectValue()` does. With no `from`, it fills only a
 * blank id, from the header `id` if that is sent: the client chooses that id.
 */
export function InjectId(
  options: FillOptions & {
    /** The id's source. Without one, the client chooses the id. */
    from?: ValueSource;
  } = {},
): PropertyDecorator & ParameterDecorator {
  checkOptions('@InjectId()', options, { ...FILL_OPTIONS, from: isFunction });
  if (options.from) return filling('@InjectId()', options.from, options, { field: 'id' });
  const mode = options.mode ?? 'ifBlank';
  const lenient = mode === 'ifBlank' && options.optional === undefined;
  return filling(
    '@InjectId()',
    fromHeader('id'),
    { ...options, mode },
    { field: 'id', ...(lenient && { ifMissing: 'keep' }) },
  );
}

function filling(
  decorator: string,
  source: ValueSource,
  options: FillOptions,
  defaults: Partial<Pick<FillRule, 'field' | 'ifMissing'>>,
): PropertyDecorator & ParameterDecorator {
  // These two have the type of a source themselves, so the compiler lets the slip pass.
  if (source === fromUuid || source === fromRequestId) {
    throw new ScopeError(`${decorator} was given ${source.name} itself. Write ${source.name}().`);
  }
  const ruleFor = (field: string, type: unknown): FillRule => ({
    field,
    source,
    mode: options.mode ?? 'overwrite',
    ifMissing: defaults.ifMissing ?? (options.optional ? 'remove' : 'fail'),
    methods: options.on?.map((method) => method.toUpperCase()) ?? traitsOf(source).defaultMethods,
    conversion: conversionTo(type),
  });

  return (target: object, key: string | symbol | undefined, index?: unknown): void => {
    const owner = typeof target === 'function' ? target : target.constructor;
    const refuse = (problem: string): never => {
      throw new ScopeError(
        `${decorator} on ${owner.name}.${String(key ?? 'constructor')}: ${problem}`,
      );
    };
    const onParameter = typeof index === 'number';
    if (key === undefined && !onParameter) refuse('it is on the class. Move it to a property.');
    const field = onParameter ? (options.field ?? defaults.field) : key;
    if (typeof field !== 'string') return refuse('name the field, as in { field: "ownerId" }.');
    if (field in Object.prototype || field === 'prototype')
      refuse(`"${field}" cannot be filled. Rename the field.`);

    if (onParameter) {
      const type = key === undefined ? undefined : parameterTypesOf(target, key)[index];
      parameterRules.add(target, key, index, ruleFor(field, type));
      return admitField(target, key!, index, field);
    }
    if ((options.field ?? field) !== field) refuse('"field" is for use beside @Body(). Remove it.');
    const fix = "Put it on an instance property of a DTO, or beside a route's @Body().";
    if (!isInPlace(decorator, ['property', 'accessor'], fix, [target, key, index])) return;
    const inherited = storedRulesOf(Object.getPrototypeOf(owner) as Type);
    const replaces = inherited.filter((each) => each.field === field);
    const rule = { ...ruleFor(field, propertyTypeOf(target, field)), replaces };
    storeRule(owner, field, rule);
    describeForSwagger(target, field, {
      required: false,
      readOnly: rule.mode === 'overwrite' || undefined,
    });
  };
}

/**
 * A whitelist would strip a field that the DTO does not validate. Allowing it on the DTO would let
 * clients send it on every other route, so this handler gets a subclass that allows it.
 */
function admitField(
  prototype: object,
  methodName: string | symbol,
  index: number,
  field: string,
): void {
  const types = parameterTypesOf(prototype, methodName);
  const dto = types[index];
  if (!isDto(dto)) return;
  const validated = validatedPropertiesOf(dto);
  if (validated.size === 0 || validated.has(field)) return;
  const standIn = class extends (dto as Type<object>) {};
  Object.defineProperty(standIn, 'name', { value: dto.name });
  Reflect.defineMetadata(STANDS_FOR, Reflect.getOwnMetadata(STANDS_FOR, dto) ?? dto, standIn);
  shareSwaggerSchema(dto, standIn);
  storeRule(standIn, field);
  if (excludesAll(dto)) {
    Exclude()(standIn);
    Expose(exposureOf(dto, field))(standIn.prototype, field);
  }
  types[index] = standIn;
}
