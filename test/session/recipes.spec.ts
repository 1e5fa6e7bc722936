import { Controller, Get, Injectable, Param, Req, UnauthorizedException } from '@nestjs/common';
import { InjectRequest, scopedProvider, SessionLock, SessionScope } from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { useSessions } from '../fixtures/session-library.js';
import { type AppSpec, boot } from '../support/app.js';
import { times } from '../support/signals.js';
import { browserFor } from './browser.js';
import { call } from './shop.js';
import { onEveryStore } from './stores.js';

onEveryStore('the recipes', ({ adapter, store }) => {
  async function twoUsersOf(spec: AppSpec) {
    const app = await boot(adapter, {
      ...spec,
      options: { session: { store: store() } },
      setup: (each) => useSessions(each),
    });
    return [browserFor(app), browserFor(app)] as const;
  }

  it('keeps a cart per user in a service that is built once', async () => {
    let services = 0;
    @SessionScope()
    class Cart {
      readonly quantities = new Map<string, number>();
    }
    @Injectable()
    class CartService {
      constructor(private readonly cart: Cart) {
        services++;
      }
      add(product: string) {
        const { quantities } = this.cart;
        quantities.set(product, (quantities.get(product) ?? 0) + 1);
        return Object.fromEntries(quantities);
      }
    }
    @Controller()
    class CartController {
      constructor(private readonly carts: CartService) {}
      @SessionLock() @Get(':product') add(@Param('product') product: string) {
        return this.carts.add(product);
      }
    }
    const [ann, bob] = await twoUsersOf({
      controllers: [CartController],
      providers: [Cart, CartService],
    });
    await ann.get('/tea');
    await Promise.all(times(4, () => ann.get('/tea')));
    expect([await ann.read('/jam'), await bob.read('/jam'), services]).toEqual([
      { tea: 5, jam: 1 },
      { jam: 1 },
      1,
    ]);
  });

  it('sets values when a session starts', async () => {
    @Injectable()
    class Experiments {
      #assigned = 0;
      async assign() {
        return `variant ${++this.#assigned}`;
      }
    }
    @SessionScope({ eager: true })
    class Visit {
      landingPage = '';
      variant = '';
      constructor(
        @InjectRequest() private readonly request: any,
        private readonly experiments: Experiments,
      ) {}
      async onScopeInit() {
        this.landingPage = this.request.url;
        this.variant = await this.experiments.assign();
      }
    }
    @Controller()
    class Pages {
      constructor(private readonly visit: Visit) {}
      @Get('offer') offer() {}
      @Get('visit') show() {
        return [this.visit.landingPage, this.visit.variant];
      }
    }
    const [ann, bob] = await twoUsersOf({ controllers: [Pages], providers: [Visit, Experiments] });
    await ann.get('/offer');
    expect([await bob.read('/visit'), await ann.read('/visit')]).toEqual([
      ['/visit', 'variant 2'],
      ['/offer', 'variant 1'],
    ]);
  });

  it('keeps the data source that was chosen at login', async () => {
    class DataSource {
      constructor(readonly region: string) {}
      query() {
        return [`orders in ${this.region}`];
      }
    }
    @Injectable()
    class DataSources {
      readonly byRegion = new Map(['eu', 'us'].map((region) => [region, new DataSource(region)]));
    }
    @SessionScope()
    class Workspace {
      region?: string;
    }
    const currentDataSource = scopedProvider({
      provide: DataSource,
      scope: 'request',
      inject: [Workspace, DataSources],
      useFactory({ region }: Workspace, sources: DataSources) {
        if (!region) throw new UnauthorizedException();
        return sources.byRegion.get(region)!;
      },
      dispose() {},
    });
    @Controller()
    class Login {
      constructor(private readonly workspace: Workspace) {}
      @Get('login/:region') async login(@Param('region') region: string, @Req() request: any) {
        await call(request.session, 'regenerate');
        this.workspace.region = region;
      }
    }
    @Controller()
    class Orders {
      constructor(private readonly source: DataSource) {}
      @Get('orders') list() {
        return this.source.query();
      }
    }
    const [ann, bob] = await twoUsersOf({
      controllers: [Login, Orders],
      providers: [DataSources, Workspace, currentDataSource],
    });
    expect((await ann.get('/orders')).status).toBe(401);
    await Promise.all([ann.get('/login/eu'), bob.get('/login/us')]);
    expect([await ann.read('/orders'), await bob.read('/orders')]).toEqual([
      ['orders in eu'],
      ['orders in us'],
    ]);
  });
});
