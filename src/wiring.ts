import { Inject, Injectable, type InjectionToken, type Provider } from '@nestjs/common';
import { featuresOf } from './features.js';
import { bindMembers } from './support/bind-members.js';
import { BootWarnings } from './support/boot-warnings.js';
import { ApplicationConfig, HttpAdapterHost, ModuleRef, ModulesContainer } from '@nestjs/core';
import { Application, type Host } from './context/application.js';
import { ScopeError } from './support/errors.js';
import { followed } from './support/forward-ref.js';
import { ExternalContextCreator } from './internals/nest/graphql.js';
import { initFirst, whenAdapterIsSet } from './internals/nest/boot.js';
import { Gateways } from './platforms/websockets/gateways.js';
import { GraphQLPlatform } from './platforms/graphql/graphql.js';
import { HttpPlatform } from './platforms/http/http-platform.js';
import { mountMicroservices } from './platforms/microservices/microservices.js';
import { refuseDisplacedHandlers } from './routes/displaced-handlers.js';
import { Enhancers } from './routes/enhancers/enhancers.js';
import { RouteTable } from './routes/route-table.js';
import type { Settings } from './scope-module.options.js';
import { ApplicationBeans, RegisteredBeans } from './beans/application-beans.js';
import { providedScopes } from './scopes/custom.scope.js';
import { BeanRegistry } from './beans/bean-registry.js';
import type { Bean } from './beans/bean.js';
import { Container, instanceOf } from './beans/container.js';
import { Probes } from './beans/proxy/probes.js';
import { nameOf, REGISTRY } from './beans/tokens.js';
import { builtInScopes } from './scopes/built-in-scopes.js';
import { SESSION_SCOPE, SessionBeanScope } from './session/session-scope.js';

export const SETTINGS = Symbol('the settings of ScopeModule');

function hostFor(
  container: Container,
  adapterHost: HttpAdapterHost,
  registry: () => BeanRegistry,
): Host {
  const found = new Map<InjectionToken, unknown>();
  const preloaded = new Map<InjectionToken, Bean | undefined>();
  return {
    lookUp<T>(token: InjectionToken, neededBy: string): T {
      if (!found.has(token))
        found.set(token, instanceOf(container.require(token, neededBy), neededBy));
      return found.get(token) as T;
    },
    preload(token, user): unknown {
      const wanted = followed(token);
      if (!preloaded.has(wanted)) preloaded.set(wanted, registry().toPreload(wanted, user).bean);
      return preloaded.get(wanted)?.resolve();
    },
    httpAdapter: () => adapterHost.httpAdapter,
  };
}

/** Puts the features and the platforms together for one application, and takes them through its boot. */
@Injectable()
export class Wiring {
  readonly #http: HttpPlatform;
  readonly #graphql: GraphQLPlatform;
  readonly #routes: RouteTable;
  #shutdown: Promise<void> | undefined;

  constructor(
    @Inject(SETTINGS) settings: Settings,
    @Inject(REGISTRY) private readonly registry: BeanRegistry,
    @Inject(SESSION_SCOPE) sessions: SessionBeanScope,
    @Inject(HttpAdapterHost) private readonly adapterHost: HttpAdapterHost,
    @Inject(ApplicationConfig) config: ApplicationConfig,
    @Inject(ModuleRef) moduleRef: ModuleRef,
    @Inject(ModulesContainer) modules: ModulesContainer,
    @Inject(ExternalContextCreator) creator: ExternalContextCreator,
  ) {
    bindMembers(this);
    const { app, container } = registry;
    const enhancers = new Enhancers(config, registry);
    this.#http = new HttpPlatform(app, settings.http, config, moduleRef, registry.warnings);
    this.#routes = new RouteTable(
      container,
      enhancers,
      featuresOf(registry, sessions, enhancers, this.#http),
    );
    if (sessions.beans.length > 0) this.#http.onRoute = (context): void => sessions.watch(context);

    initFirst(container.moduleOf(moduleRef));
    whenAdapterIsSet(adapterHost, (adapter) => this.#http.mount(adapter));
    mountMicroservices(app, modules, this.#routes);
    new Gateways(app).mount(config, container, this.#routes);
    this.#graphql = new GraphQLPlatform(app, container);
    this.#graphql.mount(creator, this.#routes);
  }

  /** Nest builds its HTTP routes right after this. */
  prepareHttp(): void {
    this.#http.mount(this.adapterHost.httpAdapter);
    const routes = this.#routes.prepare('http');
    this.#http.serve(routes);
    refuseDisplacedHandlers(routes, this.#http.config, this.registry.warnings);
  }

  async onModuleInit(): Promise<void> {
    this.#graphql.prepare();
    await this.registry.verify();
    const { userResolver, settings } = this.registry.app;
    if (userResolver && !('resolveUser' in userResolver)) {
      throw new ScopeError(
        `The currentUser option names ${nameOf(settings.currentUser)}.\nGive it a resolveUser(context) method.`,
      );
    }
  }

  onModuleDestroy(): Promise<void> {
    return (this.#shutdown ??= this.registry.app.shutDown());
  }

  onApplicationBootstrap(): void {
    this.#graphql.wrapSchemas();
  }
}

export const coreProviders: Provider[] = [
  {
    provide: SESSION_SCOPE,
    inject: [SETTINGS],
    useFactory: ({ session }: Settings): SessionBeanScope => new SessionBeanScope(session),
  },
  {
    provide: REGISTRY,
    inject: [SETTINGS, SESSION_SCOPE, ModulesContainer, HttpAdapterHost],
    useFactory(
      settings: Settings,
      sessions: SessionBeanScope,
      modules: ModulesContainer,
      adapterHost: HttpAdapterHost,
    ): BeanRegistry {
      const container = new Container(modules);
      const host = hostFor(container, adapterHost, () => registry);
      const app = new Application(settings.context, host);
      const registry: BeanRegistry = new BeanRegistry(
        app,
        container,
        new Probes(settings.probeKeys),
        [...providedScopes(container), ...builtInScopes(), sessions, ...settings.scopes],
        new BootWarnings(settings.strict),
      );
      return registry;
    },
  },
  {
    provide: ApplicationBeans,
    inject: [REGISTRY],
    useFactory: (registry: BeanRegistry): ApplicationBeans => new RegisteredBeans(registry),
  },
  Wiring,
];
