// Everything that this package assumes about Nest and its companions beyond their public API:
// metadata keys, deep imports and the shape of the container. test/nest-internals.spec.ts checks
// each assumption against the installed versions.
import {
  type ArgumentsHost,
  ClassSerializerInterceptor,
  type InjectionToken,
  ParseArrayPipe,
  RequestMethod,
  type Type,
} from '@nestjs/common';
import * as keys from '@nestjs/common/constants.js';
import { RouteParamtypes } from '@nestjs/common/enums/route-paramtypes.enum.js';
import {
  type AbstractHttpAdapter,
  type ApplicationConfig,
  ContextIdFactory,
  ModuleRef,
} from '@nestjs/core';
import { STATIC_CONTEXT } from '@nestjs/core/injector/constants.js';
import { RouterExceptionFilters } from '@nestjs/core/router/router-exception-filters.js';
import { defaultMetadataStorage } from 'class-transformer/cjs/storage.js';
import { getMetadataStorage } from 'class-validator';

function read<T>(key: unknown, target: object, property?: string | symbol): T | undefined {
  return Reflect.getMetadata(key, target, property!) as T | undefined;
}

// ---- The container

/** Nest's `InstanceWrapper`: one provider, controller or enhancer in one module. */
export interface ProviderNode {
  readonly id: string;
  readonly token: InjectionToken;
  readonly host: ModuleNode;
  /** The class, or the factory function. */
  metatype: Function | null;
  /** Set for factories and aliases only. */
  readonly inject?: readonly unknown[] | null;
  /** For a class that is not built yet, or is built per request, a bare object of that class. */
  readonly instance: unknown;
  readonly isAlias: boolean;
  readonly isTransient: boolean;
  readonly subtype?: 'guard' | 'interceptor' | 'pipe' | 'filter';
  /** False if Nest builds it anew for each request. */
  isDependencyTreeStatic(): boolean;
  getInstanceByContextId(contextId: object): {
    readonly isResolved?: boolean;
    readonly instance: unknown;
  };
  getCtorMetadata(): (ProviderNode | undefined)[] | undefined;
  getPropertiesMetadata(): { wrapper: ProviderNode }[] | undefined;
}

/** Nest's `Module`. */
export interface ModuleNode {
  readonly token: string;
  readonly name: string;
  readonly metatype: Type;
  readonly providers: ReadonlyMap<unknown, ProviderNode>;
  readonly controllers: ReadonlyMap<unknown, ProviderNode>;
  readonly injectables: ReadonlyMap<unknown, ProviderNode>;
  readonly middlewares: ReadonlyMap<unknown, ProviderNode>;
  readonly imports: ReadonlySet<ModuleNode>;
  readonly exports: ReadonlySet<unknown>;
  distance: number;
}

export function modulesIn(container: ReadonlyMap<string, unknown>): ModuleNode[] {
  return [...container.values()] as ModuleNode[];
}

export function moduleRefOf(module: ModuleNode): ModuleRef {
  return module.providers.get(ModuleRef)?.instance as ModuleRef;
}

export function isBuilt(node: ProviderNode): boolean {
  return node.getInstanceByContextId(STATIC_CONTEXT).isResolved === true;
}

/** The singleton, or the instance that Nest has built for this request. */
export function instanceForRequest(node: ProviderNode, request: object): unknown {
  if (node.isDependencyTreeStatic()) return node.instance;
  return node.getInstanceByContextId(ContextIdFactory.getByRequest(request)).instance;
}

/** What Nest has injected into `node`. */
export function injectedInto(node: ProviderNode): ProviderNode[] {
  const properties = (node.getPropertiesMetadata() ?? []).map(({ wrapper }) => wrapper);
  return [...(node.getCtorMetadata() ?? []), ...properties].filter((each) => each !== undefined);
}

/** Nest initialises modules by falling distance and destroys them in reverse. */
export function initLastAndDestroyFirst(module: ModuleNode): void {
  module.distance = -1;
}

/** Has Nest pass each instance that it builds from now on, as for each request, through `adapt`. */
export function adaptFutureInstances(node: ProviderNode, adapt: (instance: object) => void): void {
  if (node.inject || !node.metatype) return;
  const type = node.metatype as Type<object>;
  function construct(...args: unknown[]): object {
    const instance = new type(...args);
    adapt(instance);
    return instance;
  }
  construct.prototype = type.prototype as object;
  Object.defineProperty(construct, 'name', { value: type.name });
  Object.setPrototypeOf(construct, type);
  for (const key of Reflect.getOwnMetadataKeys(type) as unknown[]) {
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, type), construct);
  }
  node.metatype = construct;
}

// ---- Classes

export interface DeclaredDependency {
  readonly token: unknown;
  readonly optional: boolean;
  /** Set for property injection. Constructor arguments come first, in order. */
  readonly property?: string | symbol;
}

export function declaredDependenciesOf(type: Type): DeclaredDependency[] {
  // A subclass with a constructor of its own must not pick up its parent's @Inject() tokens.
  let owner: object | null = type;
  const declares = (target: object): boolean =>
    [keys.PARAMTYPES_METADATA, keys.SELF_DECLARED_DEPS_METADATA].some((key) =>
      Reflect.hasOwnMetadata(key, target),
    );
  while (owner && !declares(owner)) owner = Object.getPrototypeOf(owner) as object | null;
  const own = <T>(key: string, target = owner): T[] =>
    (target ? (Reflect.getOwnMetadata(key, target) as T[] | undefined) : undefined) ?? [];

  const tokens = [...own<unknown>(keys.PARAMTYPES_METADATA)];
  const parent = owner && (Object.getPrototypeOf(owner) as object);
  const inherited = (parent && read<unknown[]>(keys.SELF_DECLARED_DEPS_METADATA, parent)) ?? [];
  for (const each of own<{ index: number; param: unknown }>(keys.SELF_DECLARED_DEPS_METADATA)) {
    if (!inherited.includes(each)) tokens[each.index] = each.param;
  }
  const optionalArguments = own<number>(keys.OPTIONAL_DEPS_METADATA);
  const properties =
    read<{ key: string | symbol; type: unknown }[]>(keys.PROPERTY_DEPS_METADATA, type) ?? [];
  const optionalProperties = read<unknown[]>(keys.OPTIONAL_PROPERTY_DEPS_METADATA, type) ?? [];
  return [
    ...Array.from(tokens, (token, index) => ({
      token,
      optional: optionalArguments.includes(index),
    })),
    ...properties.map(({ key, type: token }) => ({
      token,
      optional: optionalProperties.includes(key),
      property: key,
    })),
  ];
}

export function isGateway(type: object): boolean {
  return read('websockets:is_gateway', type) === true;
}

/** By name, since @nestjs/graphql may not be installed. */
export function isGraphQLSchemaHost({ token }: ProviderNode): boolean {
  return typeof token === 'function' && token.name === 'GraphQLSchemaHost';
}

/** Its `canUseFastFieldResolver(instance, name)` decides which field resolvers skip Nest's enhancers. */
export function isGraphQLResolverExplorer({ token }: ProviderNode): boolean {
  return typeof token === 'function' && token.name === 'ResolversExplorerService';
}

export function isGraphQLDriver({ token }: ProviderNode): boolean {
  return typeof token === 'function' && token.name === 'AbstractGraphQLDriver';
}

// ---- Handlers

export type HandlerKind = 'http' | 'rpc' | 'ws' | 'graphql';

const HANDLER_MARKS: Record<HandlerKind, readonly string[]> = {
  http: [keys.PATH_METADATA],
  rpc: ['microservices:handler_type'],
  ws: ['websockets:message_mapping'],
  graphql: ['graphql:resolver_type', 'graphql:resolve_property', 'graphql:resolve_reference'],
};

export function isHandler(kind: HandlerKind, method: object): boolean {
  return HANDLER_MARKS[kind].some((mark) => read(mark, method) !== undefined);
}

export function isEventHandler(method: object): boolean {
  return read('microservices:handler_type', method) === 2;
}

export function httpCodeOf(method: object): number | undefined {
  return read(keys.HTTP_CODE_METADATA, method);
}

export function responseHeadersOf(
  method: object,
): { name: string; value: string | (() => string) }[] {
  return read(keys.HEADERS_METADATA, method) ?? [];
}

export function isEventStream(method: object): boolean {
  return Boolean(read(keys.SSE_METADATA, method));
}

/** Whether the route answers POST, PUT or PATCH. */
export function takesBody(method: object): boolean {
  const { POST, PUT, PATCH, ALL } = RequestMethod;
  return [POST, PUT, PATCH, ALL].includes(read<RequestMethod>(keys.METHOD_METADATA, method)!);
}

/** Whether Nest sends what the handler returns as the response body. */
export function returnsBody(controller: Type, methodName: string, method: object): boolean {
  const answersItself =
    parametersOf(controller, methodName).some(({ kind }) => kind === 'response') &&
    !read(keys.RESPONSE_PASSTHROUGH_METADATA, controller, methodName);
  const marks = [keys.SSE_METADATA, keys.REDIRECT_METADATA, keys.RENDER_METADATA];
  return !answersItself && !marks.some((mark) => read(mark, method));
}

const ENHANCER_KEYS = {
  guard: keys.GUARDS_METADATA,
  interceptor: keys.INTERCEPTORS_METADATA,
  pipe: keys.PIPES_METADATA,
  filter: keys.EXCEPTION_FILTERS_METADATA,
};

export type EnhancerKind = keyof typeof ENHANCER_KEYS;

/** Classes and instances, as declared. Nest runs them in this order, but tries filters in reverse. */
export function enhancersOf(kind: EnhancerKind, target: object): unknown[] {
  return read(ENHANCER_KEYS[kind], target) ?? [];
}

export function setEnhancers(kind: EnhancerKind, target: object, enhancers: unknown[]): void {
  Reflect.defineMetadata(ENHANCER_KEYS[kind], enhancers, target);
}

// ---- Parameters

export interface DeclaredParameter {
  readonly index: number;
  /** `body` is also a message's payload and GraphQL's arguments; `url` is `@Query` or `@Param`. */
  readonly kind: 'body' | 'url' | 'response' | 'other';
  readonly type: Type | undefined;
  readonly data: unknown;
  readonly pipes: readonly unknown[];
  readonly schema: unknown;
  /** The function given to `createParamDecorator`. */
  readonly factory: object | undefined;
}

const PARAMETER_KINDS: Record<string, DeclaredParameter['kind'] | undefined> = {
  [RouteParamtypes.BODY]: 'body',
  [RouteParamtypes.QUERY]: 'url',
  [RouteParamtypes.PARAM]: 'url',
  [RouteParamtypes.RESPONSE]: 'response',
  [RouteParamtypes.NEXT]: 'response',
};

/** The array is the live one that Nest reads for its pipes. */
export function parameterTypesOf(
  prototype: object,
  methodName: string | symbol,
): (Type | undefined)[] {
  return read(keys.PARAMTYPES_METADATA, prototype, methodName) ?? [];
}

export function propertyTypeOf(prototype: object, property: string | symbol): Type | undefined {
  return read('design:type', prototype, property);
}

export function parametersOf(owner: Type, methodName: string): DeclaredParameter[] {
  const declared =
    read<Record<string, DeclaredParameter>>(keys.ROUTE_ARGS_METADATA, owner, methodName) ?? {};
  const types = parameterTypesOf(owner.prototype as object, methodName);
  return Object.entries(declared)
    .map(([key, { index, data, pipes, schema, factory }]) => {
      const kind = PARAMETER_KINDS[key.slice(0, key.indexOf(':'))] ?? 'other';
      return { index, kind, type: types[index], data, pipes, schema, factory };
    })
    .sort((a, b) => a.index - b.index);
}

/** The options of a `ParseArrayPipe`, and `undefined` for any other pipe. */
export function arrayPipeOf(pipe: unknown): { items?: Type; whitelist?: boolean } | undefined {
  if (!(pipe instanceof ParseArrayPipe)) return undefined;
  return (pipe as unknown as { options?: object }).options ?? {};
}

// ---- Filters and serializers

/** Whether the `@Catch()` of a filter, given as a class or an instance, covers `error`. */
export function catches(filter: unknown, error: unknown): boolean {
  const type = typeof filter === 'function' ? filter : (filter as object).constructor;
  const caught = read<Type[]>(keys.FILTER_CATCH_EXCEPTIONS, type) ?? [];
  return caught.length === 0 || caught.some((each) => error instanceof each);
}

/** Sends `error` through the filters that Nest would choose from for a handler, or for none. */
export function runExceptionFilters(
  app: { moduleRef: ModuleRef; config: ApplicationConfig; adapter: AbstractHttpAdapter },
  handler: { node: ProviderNode; method: object } | undefined,
  error: unknown,
  host: ArgumentsHost,
): void {
  const { container } = app.moduleRef as unknown as { container: never };
  const node = handler?.node;
  const perRequest = node && !node.isDependencyTreeStatic();
  new RouterExceptionFilters(container, app.config, app.adapter)
    .create(
      node?.instance ?? {},
      (handler?.method ?? runExceptionFilters) as never,
      node?.host.token,
      perRequest ? ContextIdFactory.getByRequest(host.getArgByIndex<object>(0)) : STATIC_CONTEXT,
      node?.id,
    )
    .next(error as Error, host);
}

export { ExecutionContextHost } from '@nestjs/core/helpers/execution-context-host.js';
export { ExternalContextCreator } from '@nestjs/core/helpers/external-context-creator.js';

/** The options that the application's class serializer, if it has one, would use for `targets`. */
export function serializerOptionsFor(
  interceptors: readonly unknown[],
  targets: readonly object[],
): object {
  const serializer = interceptors.find((each) => each instanceof ClassSerializerInterceptor);
  const declared = targets.map((target) => read<object>('class_serializer:options', target));
  return {
    ...(serializer as { defaultOptions?: object } | undefined)?.defaultOptions,
    ...declared.find(Boolean),
  };
}

// ---- class-transformer, which exports no way to read its own metadata

/** What `@Type()` recorded. */
export interface NestedType {
  readonly propertyName: string;
  readonly reflectedType: unknown;
  readonly typeFunction?: (options?: object) => unknown;
  readonly options?: {
    discriminator?: { property: string; subTypes: { name: string; value: Type }[] };
  };
}

interface TransformerStorage {
  _typeMetadatas: Map<unknown, Map<string, NestedType>>;
  getStrategy(type: Type): 'excludeAll' | 'exposeAll' | 'none';
  findExposeMetadata(
    type: Type,
    property: string,
  ): { options: { name?: string; toPlainOnly?: boolean } } | undefined;
}

const transformerStorage = defaultMetadataStorage as TransformerStorage;

/** The `@Type()` properties of `type` itself, without the inherited ones. */
export function ownNestedTypesOf(type: unknown): Iterable<NestedType> {
  return transformerStorage._typeMetadatas.get(type)?.values() ?? [];
}

export function exposureOf(type: Type, property: string): { name?: string; toPlainOnly?: boolean } {
  return transformerStorage.findExposeMetadata(type, property)?.options ?? {};
}

/** Whether `@Exclude()` is on the class itself. A subclass does not inherit that. */
export function excludesAll(type: Type): boolean {
  return transformerStorage.getStrategy(type) === 'excludeAll';
}

// ---- class-validator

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

// ---- @nestjs/swagger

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
