import type { Application } from '../../context/application.js';
import { andThen } from '../../support/awaitable.js';
import { requireContext } from '../../context/request-context.holder.js';
import type { Method } from '../../support/wrap-method.js';
import type { ProviderNode } from '../../internals/nest/container.js';
import {
  type ExternalContextCreator,
  isGraphQLDriver,
  isGraphQLResolverExplorer,
  isGraphQLSchemaHost,
  mercuriusOf,
} from '../../internals/nest/graphql.js';
import { type Route, routeOf } from '../../routes/route.js';
import { runSteps } from '../../routes/route-steps.js';
import type { RouteTable } from '../../routes/route-table.js';
import type { Container } from '../../beans/container.js';
import { scopeSubscriptionFilters } from './graphql-filters.js';
import { warnAtBoot } from '../messages/boot-warning.js';
import { GraphQLOperations } from './graphql-operations.js';
import { type Schema, SchemaWrapper } from './graphql-schemas.js';
import { type DriverOptions, withSocketCommits } from './graphql-sockets.js';
import { hookMercurius } from './mercurius.js';

/** Runs every resolver of the application's schemas in its operation's context. */
export class GraphQLPlatform {
  readonly #drivers: ProviderNode[];
  readonly #schemas: SchemaWrapper;
  readonly #operations: GraphQLOperations;
  #routes!: RouteTable;

  constructor(
    private readonly app: Application,
    container: Container,
  ) {
    // An application may provide its driver's class once more, in a module of its own.
    this.#drivers = container
      .providers()
      .filter((node) => isGraphQLDriver(node) && node.token !== node.metatype && !node.isAlias);
    this.#operations = new GraphQLOperations(app);
    this.#schemas = new SchemaWrapper(this.#operations);
  }

  /** Has `creator`, through which @nestjs/graphql builds each resolver, use our wrapper of the method. */
  mount(creator: ExternalContextCreator, routes: RouteTable): void {
    this.#routes = routes;
    const create = creator.create.bind(creator) as Method;
    Reflect.set(
      creator,
      'create',
      (instance: object, callback: Method, name: string, ...rest: unknown[]): unknown => {
        const [options, kind] = rest.slice(4) as [{ guards?: boolean } | undefined, unknown];
        if (kind !== 'graphql') return create(instance, callback, name, ...rest);
        if (this.#drivers.length === 0) {
          warnAtBoot(this.app, notRecognised('The GraphQL driver'));
          return create(instance, callback, name, ...rest);
        }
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
    if (this.#drivers.length === 0) return;
    this.#routes.prepare('graphql');
    for (const node of this.#drivers) {
      const driver = node.instance as object;
      this.#disableFastPath(this.#beside(node, isGraphQLResolverExplorer, 'resolver explorer'));
      scopeSubscriptionFilters(driver, this.app);
      this.#hookStart(driver);
    }
  }

  /** Called once the schemas are built. It also reaches the resolvers that bypass Nest's enhancers. */
  wrapSchemas(): void {
    for (const node of this.#drivers)
      this.#schemas.wrap(schemaOf(this.#beside(node, isGraphQLSchemaHost, 'schema host')));
  }

  /** `start()` is where a driver takes its options and makes its server. */
  #hookStart(driver: object): void {
    const start = Reflect.get(driver, 'start') as Method;
    Reflect.set(driver, 'start', async (options: DriverOptions): Promise<unknown> => {
      const result = await start.call(driver, withSocketCommits(options, this.#operations));
      const mercurius = options.schema && mercuriusOf(driver);
      if (mercurius) hookMercurius(mercurius, this.#schemas, this.#operations);
      return result;
    });
  }

  /** Finds another provider of the driver's `GraphQLModule`. */
  #beside(
    driver: ProviderNode,
    matches: (node: ProviderNode) => boolean,
    role: string,
  ): object | undefined {
    const node = [...driver.host.providers.values()].find(matches);
    if (!node) warnAtBoot(this.app, notRecognised(`The ${role} of ${driver.host.name}`));
    return node?.instance as object | undefined;
  }

  #routeOf(instance: object, name: string): Route | undefined {
    this.#routes.prepare('graphql');
    return routeOf(Reflect.get(instance, name) as object | undefined, 'graphql');
  }

  /** A field resolver with no parameters is called without `creator`, which would skip its `@Preload()`. */
  #disableFastPath(explorer: object | undefined): void {
    if (!explorer) return;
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

function notRecognised(what: string): string {
  return (
    `${what} was not recognised, so resolvers may run without their context, @Preload() or @CurrentUser().\n` +
    'Use @nestjs/graphql 12 to 14, and do not let a minifier rename properties.'
  );
}
