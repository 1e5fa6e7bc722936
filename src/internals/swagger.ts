// What @nestjs/swagger and its CLI plugin record on a DTO.
import { read } from './metadata.js';
import { propertyTypeOf } from './nest/parameters.js';

const PLUGIN_FACTORY = '_OPENAPI_METADATA_FACTORY';

interface PluginDescribed {
  [PLUGIN_FACTORY]?: () => Record<string, { type?: unknown } | undefined>;
}

/**
 * Adds to what `@ApiProperty()` or the CLI plugin says about a property, without documenting one
 * that they do not. An `undefined` in `description` takes back what a parent class said.
 */
export function describeForSwagger(prototype: object, property: string, description: object): void {
  const owner = prototype.constructor as PluginDescribed;
  const factory = Object.hasOwn(owner, PLUGIN_FACTORY) ? owner[PLUGIN_FACTORY] : undefined;
  const fromPlugin = factory?.call(owner)[property];
  // PartialType and its kin copy what the factory gives, and not the metadata below.
  if (fromPlugin) {
    owner[PLUGIN_FACTORY] = () => {
      const all = factory!.call(owner);
      return { ...all, [property]: { ...all[property], ...description } };
    };
  }
  const key = 'swagger/apiModelProperties';
  const known = read<object>(key, prototype, property) ?? {
    type: fromPlugin?.type ?? propertyTypeOf(prototype, property),
  };
  Reflect.defineMetadata(key, { ...known, ...description }, prototype, property);
}

/** Makes Swagger give `standIn` the schema name of `dto`, which a subclass does not inherit. */
export function shareSwaggerSchema(dto: object, standIn: object): void {
  const key = 'swagger/apiSchema';
  const schemas: unknown = Reflect.getOwnMetadata(key, dto);
  if (schemas) Reflect.defineMetadata(key, schemas, standIn);
}
