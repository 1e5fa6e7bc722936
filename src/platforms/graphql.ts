import type { Application } from '../context/application.js';
import { andThen } from '../context/awaitable.js';
import { requireContext } from '../context/request-context.holder.js';
import type { Method } from '../context/wrap-method.js';
import {
  type ExternalContextCreator,
  isGraphQLSchemaHost,
  type ProviderNode,
} from '../nest-internals.js';
import { routeOf } from '../routes/route.js';
import { runSteps } from '../routes/route-steps.js';
import type { RouteTable } from '../routes/route-table.js';
import type { Container } from '../scopes/container.js';
import { GraphQLOperations, type ResolveInfo } from './graphql-operations.js';

type Field = Partial<Record<'resolve' | 'subscribe', Method>>;

interface Schema {
  getTypeMap(): Record<string, { getFields?(): Record<string, Field> }>;
}

/** Runs every resolver of the application's schemas in its operation's context. */
export class GraphQLPlatform {
  readonly #schemaHosts: ProviderNode[];

  constructor(
    private readonly app: Application,
    container: Container,
  ) {
    this.#schemaHosts = container.providers().filter(isGraphQLSchemaHost);
  }

  /** @nestjs/graphql builds each resolver through `creator`, from the method on the class. */
  mount(creator: ExternalContextCreator, routes: RouteTable): void {
    if (this.#schemaHosts.length === 0) return;
    const create = creator.create.bind(creator) as Method;
    Reflect.set(
      creator,
      'create',
      (instance: object, callback: Method, name: string, ...rest: unknown[]): unknown => {
        const [options, kind] = rest.slice(4) as [{ guards?: boolean } | undefined, unknown];
        if (kind === 'graphql') routes.prepare('graphql');
        const route = routeOf(Reflect.get(instance, name) as object | undefined, String(kind));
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

  /** Called once the schemas are built. It also reaches the resolvers that bypass Nest's enhancers. */
  wrapSchemas(): void {
    const operations = new GraphQLOperations(this.app);
    const schemas = new Set(this.#schemaHosts.map(({ instance }) => schemaOf(instance)));
    const types = [...schemas].flatMap((schema) => Object.entries(schema?.getTypeMap() ?? {}));
    // The introspection types are shared by every schema in the process.
    for (const [, type] of types.filter(([name]) => !name.startsWith('__'))) {
      for (const field of Object.values(type.getFields?.() ?? {})) {
        for (const role of ['resolve', 'subscribe'] as const) {
          const resolver = field[role];
          if (resolver)
            field[role] = (...args): unknown =>
              operations.resolve(args[2], args[3] as ResolveInfo, () => resolver(...args));
        }
      }
    }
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
