// Where Zod and Valibot keep the schema of one field. Standard Schema has no way to ask for it.
import { ignore, isObject, isPromise, quietly } from '../support/awaitable.js';

interface Schema {
  readonly '~standard': { validate(value: unknown): unknown };
}

/** Gives what a schema makes of a value, and `undefined` if it refuses it or is async. */
export type FieldParser = (value: unknown) => unknown;

const isSchema = (value: unknown): value is Schema & Record<string, unknown> =>
  isObject(value) && '~standard' in value;

/** The schemas in a pipe's properties, and in a class's static ones as nestjs-zod has them. */
function schemasIn(holder: unknown, levels: number): unknown[] {
  if (isSchema(holder)) return [holder];
  if (typeof holder === 'function') return [Reflect.get(holder, 'schema')];
  if (!isObject(holder) || levels === 0) return [];
  return Object.values(Object.getOwnPropertyDescriptors(holder)).flatMap(({ value }) =>
    schemasIn(value, levels - 1),
  );
}

function fieldOf(schema: unknown, field: string): unknown {
  if (!isSchema(schema)) return undefined;
  const fields = schema.shape ?? schema.entries;
  if (isObject(fields)) return fields[field];
  const inner = (schema.def ?? schema['_def'] ?? schema) as Record<string, unknown>;
  // An array, a wrapper such as optional(), or either end of a transform or a preprocess.
  return [schema.element, schema.item, inner.innerType, inner.schema, inner.in, inner.out]
    .map((each) => fieldOf(each, field))
    .find(isSchema);
}

/** The parser of one field, from the first of `holders` that is or has a schema with that field. */
export function fieldParserOf(holders: readonly unknown[], field: string): FieldParser | undefined {
  const schema = holders
    .flatMap((holder) => quietly(() => schemasIn(holder, 1).map((each) => fieldOf(each, field))))
    .find(isSchema);
  if (!schema) return undefined;
  return (value) => {
    const result = schema['~standard'].validate(value) as { value?: unknown; issues?: unknown };
    if (isPromise(result)) return void result.catch(ignore);
    return result.issues ? undefined : result.value;
  };
}
