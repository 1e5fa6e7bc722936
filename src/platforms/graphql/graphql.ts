import type { Application } from '../../context/application.js';
import { andThen } from '../../support/awaitable.js';
import { requireContext } from '../../context/request-context.holder.js';
import type { Method } from '../../support/wrap-method.js';
import type { ProviderNode } from '../../internals/nest-container.js';
import {
  type ExternalContextCreator,
  isGraphQLDriver,
  isGraphQLResolverExplorer,
  isGraphQLSchemaHost,
} from '../../internals/nest-graphql.js';
import { type Route, routeOf } from '../../routes/route.js';
import { runSteps } from '../../routes/route-steps.js';
import type { RouteTable } from '../../routes/route-table.js';
import type { Container } from '../../beans/container.js';
import { scopeSubscriptionFilters } from './graphql-filters.js';
import { GraphQLOperations, type ResolveInfo } from './graphql-operations.js';
import { checkSocketResults } from './graphql-sockets.js';

type Field = Partial<Record<'resolve' | 'subscribe', Method>>;

interface NamedType {
  getFields?(): Record<string, Field>;
  resolveType?: Method;
}

interface Schema {
  getTypeMap(): Record<string, NamedType>;
}

/** Runs every resolver of the application's schemas in its operation's context. */
export class GraphQLPlatform {
  readonly #schemaHosts: ProviderNode[];
  readonly #operations: GraphQLOperations;
  #routes!: RouteTable;

  constructor(
    private readonly app: Application,
    private readonly container: Container,
  ) {
    this.#schemaHosts = container.providers().filter(isGraphQLSchemaHost);
    this.#operations = new GraphQLOperations(app);
  }

  /** @nestjs/graphql builds each resolver through `creator`, from the method on the class. */
  mount(creator: ExternalContextCreator, routes: RouteTable): void {
    if (this.#schemaHosts.length === 0) return;
    this.#routes = routes;
    const create = creator.create.bind(creator) as Method;
    Reflect.set(
      creator,
      'create',
      (instance: object, callback: Method, name: string, ...rest: unknown[]): unknown => {
        const [options, kind] = rest.slice(4) as [{ guards?: boolean } | undefined, unknown];
        if (kind !== 'graphql') return create(instance, callback, name, ...rest);
        const route = this.#routeOf(instance, name);
        const resolver = create(instance, route?.installed ?? callback, name, ...rest) as Method;
        if (!route || route.afterGuards.length === 0 || options === undefined || options.guards)
          return resolver;
        // Field resolvers run no guards unless the application asks for that.
        return (...args: unknown[]): unknown =>
          andThen(
            runSteps(route, route.afterGuards, requireContext(`${route.label} was called`)),
            () => resolver(...args),
          );
      },
    );
  }

  /** Called once all providers exist, and before @nestjs/graphql reads the resolvers. */
  prepare(): void {
    if (this.#schemaHosts.length === 0) return;
    this.#routes.prepare('graphql');
    for (const node of this.container.providers()) {
      if (isGraphQLResolverExplorer(node)) this.#closeShortcut(node.instance as object);
      if (!isGraphQLDriver(node)) continue;
      checkSocketResults(node.instance as object, this.#operations);
      scopeSubscriptionFilters(node.instance as object, this.app);
    }
  }

  /** Called once the schemas are built. It also reaches the resolvers that bypass Nest's enhancers. */
  wrapSchemas(): void {
    const schemas = new Set(this.#schemaHosts.map(({ instance }) => schemaOf(instance)));
    const types = [...schemas].flatMap((schema) => Object.entries(schema?.getTypeMap() ?? {}));
    // The introspection types are shared by every schema in the process.
    for (const [name, type] of types) if (!name.startsWith('__')) this.#wrapType(type);
  }

  #wrapType(type: NamedType): void {
    const operations = this.#operations;
    const { resolveType } = type;
    if (resolveType)
      type.resolveType = (...args): unknown =>
        operations.resolve(args[1], args[2] as ResolveInfo, () => resolveType(...args));
    for (const field of Object.values(type.getFields?.() ?? {})) {
      for (const role of ['resolve', 'subscribe'] as const) {
        const resolver = field[role];
        if (resolver)
          field[role] = (...args): unknown =>
            operations[role](args[2], args[3] as ResolveInfo, () => resolver(...args));
      }
    }
  }

  #routeOf(instance: object, name: string): Route | undefined {
    this.#routes.prepare('graphql');
    return routeOf(Reflect.get(instance, name) as object | undefined, 'graphql');
  }

  /** A field resolver with no parameters is called without `creator`, which would skip its `@Preload()`. */
  #closeShortcut(explorer: object): void {
    const allows = Reflect.get(explorer, 'canUseFastFieldResolver') as Method | undefined;
    if (!allows) return;
    Reflect.set(
      explorer,
      'canUseFastFieldResolver',
      (instance: object, name: string, ...rest: unknown[]): unknown =>
        !this.#routeOf(instance, name)?.afterGuards.length &&
        allows.call(explorer, instance, name, ...rest),
    );
  }
}

/** A gateway of a federation has no schema of its own, and its host throws when asked. */
function schemaOf(host: unknown): Schema | undefined {
  try {
    return (host as { schema: Schema }).schema;
  } catch {
    return undefined;
  }
}
