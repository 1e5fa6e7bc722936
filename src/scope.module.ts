import {
  type ConfigurableModuleAsyncOptions,
  type DynamicModule,
  Global,
  Inject,
  Module,
} from '@nestjs/common';
// Importing a name that Nest 8 lacks would fail before `refuseOldNest()` could say why.
import * as common from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { builtInResolvers } from './arguments/built-in-arguments.js';
import { ScopeError } from './support/errors.js';
import { initLast, keptApart, refuseOldNest } from './internals/nest/boot.js';
import { type ScopeModuleOptions, type Settings, settingsFrom } from './scope-module.options.js';
import { ApplicationBeans } from './beans/application-beans.js';
import type { BeanRegistry } from './beans/bean-registry.js';
import { contextProxies } from './scopes/context-proxies.js';
import { objectProviders } from './beans/object-provider.js';
import { REGISTRY } from './beans/tokens.js';
import { coreProviders, SETTINGS, Wiring } from './wiring.js';

refuseOldNest();

@Global()
@Module({ providers: objectProviders, exports: objectProviders })
class ObjectProvidersModule {}

/** Boots last. Whichever of this module and `ScopeModule` Nest destroys first begins the shutdown. */
@Module({})
class ScopeLifecycleModule {
  constructor(
    @Inject(REGISTRY) private readonly registry: BeanRegistry,
    @Inject(Wiring) private readonly wiring: Wiring,
    @Inject(ModuleRef) moduleRef: ModuleRef,
  ) {
    initLast(registry.container.moduleOf(moduleRef));
  }

  onApplicationBootstrap(): void {
    this.registry.probes.booting = false;
  }

  onModuleDestroy(): Promise<void> {
    return this.wiring.onModuleDestroy();
  }
}

const { ConfigurableModuleClass, MODULE_OPTIONS_TOKEN } =
  new common.ConfigurableModuleBuilder<ScopeModuleOptions>({
    moduleName: 'Scope',
  })
    .setClassMethodName('forRoot')
    .build();

function settingsOrRefusal(options: ScopeModuleOptions | undefined): Settings {
  if (options !== undefined) return settingsFrom(options);
  throw new ScopeError(
    'ScopeModule has no options: it is imported bare, or its factory returned nothing.\n' +
      'Import ScopeModule.forRoot() once, in the root module. It is global.',
  );
}

/** Brings scopes, advice, filling, resolvers and the cached body to an application. It is global. */
@Global()
@Module({
  imports: [ObjectProvidersModule, ScopeLifecycleModule],
  providers: [
    {
      provide: SETTINGS,
      inject: [{ token: MODULE_OPTIONS_TOKEN, optional: true }],
      useFactory: settingsOrRefusal,
    },
    ...coreProviders,
    ...contextProxies,
    ...builtInResolvers,
  ],
  exports: [REGISTRY, ApplicationBeans, Wiring, ...contextProxies],
})
export class ScopeModule {
  /** @internal */
  constructor(@Inject(Wiring) private readonly wiring: Wiring) {}

  /** Import the result once, in the root module. */
  static forRoot(options: ScopeModuleOptions = {}): DynamicModule {
    return keptApart({ ...ConfigurableModuleClass.forRoot(options), module: ScopeModule });
  }

  /** `forRoot` with options from a factory, or from the `create()` of a class. */
  static forRootAsync(options: ConfigurableModuleAsyncOptions<ScopeModuleOptions>): DynamicModule {
    return keptApart({ ...ConfigurableModuleClass.forRootAsync(options), module: ScopeModule });
  }

  /** @internal Nest calls this on modules only, after the parsers and before the routes. */
  configure(): void {
    // In preview mode Nest calls this without having run the constructor.
    (this.wiring as Wiring | undefined)?.prepareHttp();
  }
}
