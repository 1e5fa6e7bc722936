// A pipe may have put anything into a filled field, the client's value too. So what it did there is
// worked out again from the server's value alone, and never taken on trust.
import type { Type } from '@nestjs/common';
import { ignore, isObject, isPromise, quietly } from '../support/awaitable.js';
import type { Fields } from './field-access.js';
import type { PlannedField } from './fill-plan.js';
import { conversionTo } from './text-conversion.js';

/**
 * What a field must hold, given its source's `value` and what the pipes have `built` there. That is
 * `value`, unless it is a primitive that the field's declaration converts to another type.
 */
export function valueFor(field: PlannedField, value: unknown, built: unknown): unknown {
  if (isObject(value) || built === undefined || built === null || typeof built === typeof value)
    return value;
  if (standsFor(built, value)) return built;
  const converted = parsed(field, value) ?? transformed(field, value) ?? value;
  return typeof converted === typeof built ? converted : value;
}

/** What a field holds where its source gives nothing: the default of its class or schema, if any. */
export function defaultFor(field: PlannedField, type: Type | undefined, built: unknown): unknown {
  const ofSchema = parsed(field, undefined);
  if (ofSchema !== undefined) return ofSchema;
  if (Object.is(transformed(field, undefined), built)) return built;
  return type && quietly(() => (new type() as Fields)[field.rule.field]);
}

/** Whether `built` is the same value in another type, as 42 is for '42'. */
function standsFor(built: unknown, value: unknown): boolean {
  const text = String(value);
  if (typeof built === 'string') return built === text;
  if (built instanceof Date)
    return built.getTime() === new Date(typeof value === 'number' ? value : text).getTime();
  return (
    !isObject(built) && built === conversionTo((built as object).constructor)?.read(text.trim())
  );
}

function parsed({ parser }: PlannedField, value: unknown): unknown {
  return parser && quietly(() => parser(value));
}

function transformed({ transform }: PlannedField, value: unknown): unknown {
  const result = transform && quietly(() => transform(value));
  if (isPromise(result)) result.catch(ignore);
  return result;
}
