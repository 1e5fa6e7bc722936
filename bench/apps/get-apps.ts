// One GET route with a controller and four services, whose last one needs the request's tenant.
import {
  Controller,
  Get,
  Headers,
  Inject,
  Injectable,
  type ModuleMetadata,
  Scope,
  type Type,
} from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { AsyncLocalStorage } from 'node:async_hooks';
import { InjectRequest, type RequestLike, RequestScope, ScopeModule } from 'nestjs-spring-scopes';
import type { App } from './start-app.js';

interface Tenant {
  readonly id: unknown;
}

interface Layer {
  find(tenant: unknown): unknown;
}

const tenantOf = (request: Pick<RequestLike, 'headers'>): unknown => request.headers['x-tenant'];

let answerFor = (tenant: unknown): unknown => ({ tenant, items: 3 });

/** Has the last service make one query for each request. */
export async function answerFrom(connectionString: string): Promise<void> {
  const { Pool } = await import('pg');
  const pool = new Pool({ connectionString, max: 4 });
  const text = 'select $1::text as tenant, count(*)::int as items from generate_series(1, 3)';
  answerFor = async (tenant): Promise<unknown> => (await pool.query(text, [tenant])).rows[0];
}

/** With no `source`, the tenant is passed down by hand. */
function layers<T>(source?: {
  token: Type<T>;
  read(source: T): unknown;
}): Required<Pick<ModuleMetadata, 'controllers' | 'providers'>> {
  @Injectable()
  class Repository {
    constructor(@Inject(source?.token ?? 'NOTHING') private readonly source: T) {}

    find(tenant: unknown): unknown {
      return answerFor(source ? source.read(this.source) : tenant);
    }
  }
  const above = (below: Type<Layer>): Type<Layer> => {
    @Injectable()
    class Service {
      constructor(@Inject(below) private readonly below: Layer) {}

      find(tenant: unknown): unknown {
        return this.below.find(tenant);
      }
    }
    return Service;
  };
  const stock = above(Repository);
  const pricing = above(stock);
  const orders = above(pricing);

  @Controller()
  class Orders {
    constructor(@Inject(orders) private readonly orders: Layer) {}

    @Get()
    list(@Headers('x-tenant') tenant: string): unknown {
      return this.orders.find(source ? undefined : tenant);
    }
  }
  return {
    controllers: [Orders],
    providers: [{ provide: 'NOTHING', useValue: {} }, Repository, stock, pricing, orders],
  };
}

function withTenant(
  token: Type<Tenant>,
  imports: ModuleMetadata['imports'],
  providers: Type[],
): App {
  const app = layers({ token, read: ({ id }) => id });
  return { ...app, imports, providers: [...app.providers, ...providers] };
}

function ours(unused: number, disposer = false): App {
  const tenants = Array.from({ length: unused + 1 }, () => {
    @RequestScope()
    class ScopedTenant {
      readonly id: unknown;

      constructor(@InjectRequest() request: RequestLike) {
        this.id = tenantOf(request);
      }
    }
    if (disposer) Object.assign(ScopedTenant.prototype, { onScopeDestroy(): void {} });
    return ScopedTenant;
  });
  return withTenant(tenants[0]!, [ScopeModule.forRoot()], tenants);
}

function native(): App {
  @Injectable({ scope: Scope.REQUEST })
  class NativeTenant {
    readonly id: unknown;

    constructor(@Inject(REQUEST) request: RequestLike) {
      this.id = tenantOf(request);
    }
  }
  return withTenant(NativeTenant, [], [NativeTenant]);
}

async function clsProxy(unused: number): Promise<App> {
  const { CLS_REQ, ClsModule, InjectableProxy } = await import('nestjs-cls');
  const tenants = Array.from({ length: unused + 1 }, () => {
    @InjectableProxy()
    class ProxyTenant {
      readonly id: unknown;

      constructor(@Inject(CLS_REQ) request: RequestLike) {
        this.id = tenantOf(request);
      }
    }
    return ProxyTenant;
  });
  // nestjs-cls tells proxy providers apart by name.
  tenants.forEach((type, index) =>
    Object.defineProperty(type, 'name', { value: `Tenant${index}` }),
  );
  const imports = [
    ClsModule.forRoot({ global: true, middleware: { mount: true } }),
    ClsModule.forFeature(...tenants),
  ];
  return withTenant(tenants[0]!, imports, []);
}

async function clsGet(): Promise<App> {
  const { ClsModule, ClsService } = await import('nestjs-cls');
  const module = ClsModule.forRoot({
    global: true,
    middleware: {
      mount: true,
      setup: (cls, request: RequestLike) => cls.set('tenant', tenantOf(request)),
    },
  });
  return { ...layers({ token: ClsService, read: (cls) => cls.get('tenant') }), imports: [module] };
}

/** The least that any solution on AsyncLocalStorage can cost: one run() and one getStore(). */
function bareStorage(): App {
  class Storage extends AsyncLocalStorage<unknown> {}
  const storage = new Storage();
  const app = layers({ token: Storage, read: (each) => each.getStore() });
  return {
    ...app,
    providers: [...app.providers, { provide: Storage, useValue: storage }],
    onRequest: (request, next) => storage.run(tenantOf(request), next),
  };
}

export const getApps = {
  singletons: (): App => layers(),
  ours: (): App => ours(0),
  'ours, with a disposer': (): App => ours(0, true),
  'ours, 20 more beans unused': (): App => ours(20),
  'ours, 200 more beans unused': (): App => ours(200),
  'bare AsyncLocalStorage': bareStorage,
  'nestjs-cls get()': clsGet,
  'nestjs-cls proxy': (): Promise<App> => clsProxy(0),
  'nestjs-cls proxy, 20 more unused': (): Promise<App> => clsProxy(20),
  'Scope.REQUEST': native,
};
