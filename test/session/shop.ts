import {
  Controller,
  Get,
  Inject,
  Injectable,
  Module,
  Param,
  Query,
  Req,
  Res,
  Sse,
} from '@nestjs/common';
import {
  InjectProvider,
  type ObjectProvider,
  SessionLock,
  type SessionOptions,
  SessionScope,
} from 'nestjs-spring-scopes';
import { recordStore, useSessions } from '../fixtures/session-library.js';
import { type Adapter, type AppSpec, boot } from '../support/app.js';
import { nest } from '../support/versions.js';
import { browserFor } from './browser.js';

export interface Visit {
  cart: any;
  carts: ObjectProvider<any>;
  request: any;
  response?: any;
  item: string;
}

export interface ShopSpec extends AppSpec {
  session?: SessionOptions;
  /** Served at `/do/<name>`, `/locked/<name>`, `/res/<name>` (with `@Res()`) and `/sse/<name>`. */
  actions?: Record<string, (visit: Visit) => unknown>;
  /** Replaces the usual cart. */
  bean?: any;
  /** Session records by id, to share between two shops. */
  records?: Map<string, string>;
  /** Leaves the session library out. */
  cookieless?: boolean;
  /** More for the cart's controller, such as guards. */
  decorators?: ClassDecorator[];
}

export const call = (target: any, method: string, ...args: unknown[]) =>
  new Promise<void>((resolve, reject) =>
    target[method](...args, (error: unknown) => (error ? reject(error) : resolve())),
  );

/** A module whose middleware awaits `work` on every path. */
export function middlewareModule(work: () => Promise<unknown>) {
  @Module({})
  class Middleware {
    configure(consumer: any) {
      consumer
        .apply(
          (_request: unknown, _response: unknown, next: any) =>
            void work().then(() => next(), next),
        )
        .forRoutes(nest < 11 ? '*' : '{*all}');
    }
  }
  return Middleware;
}

const usualActions: ShopSpec['actions'] = {
  items: ({ cart }) => cart.items,
  add: ({ cart, item }) => cart.add(item),
  nothing: () => 'done',
  logout: ({ request }) => call(request.session, 'destroy'),
  regenerate: ({ request }) => call(request.session, 'regenerate'),
  remove: ({ carts }) => carts.remove(),
};

/** Boots an app with a session-scoped cart, whose routes do what the test says. */
export async function openShop(adapter: Adapter, spec: ShopSpec = {}) {
  const events: string[] = [];
  const actions = { ...usualActions, ...spec.actions };
  const { records = new Map<string, string>() } = spec;

  @SessionScope()
  class Cart {
    items: string[] = [];
    add(item: string) {
      this.items.push(item);
      return this.items;
    }
    onScopeInit() {
      events.push('init');
    }
    onScopeDestroy() {
      events.push(`destroy ${this.items.join()}`);
    }
  }
  const bean = spec.bean ?? Cart;
  const token = bean.provide;

  @Injectable()
  class Clerk {
    constructor(
      @Inject(token) private readonly cart: any,
      @InjectProvider(token) readonly carts: ObjectProvider<any>,
    ) {}
    serve(name: string, item: string, request: any, response?: any) {
      return actions[name]!({ cart: this.cart, carts: this.carts, item, request, response });
    }
  }

  @Controller()
  class Counter {
    constructor(private readonly clerk: Clerk) {}
    @Get('do/:name') plain(
      @Param('name') name: string,
      @Query('item') item: string,
      @Req() request: any,
    ) {
      return this.clerk.serve(name, item, request);
    }
    @SessionLock() @Get('locked/:name') locked(
      @Param('name') name: string,
      @Query('item') item: string,
      @Req() request: any,
    ) {
      return this.clerk.serve(name, item, request);
    }
    @Get('res/:name') own(
      @Param('name') name: string,
      @Query('item') item: string,
      @Req() request: any,
      @Res() response: any,
    ) {
      return this.clerk.serve(name, item, request, response);
    }
    @Sse('sse/:name') events(
      @Param('name') name: string,
      @Query('item') item: string,
      @Req() request: any,
    ) {
      return this.clerk.serve(name, item, request);
    }
  }
  for (const decorate of spec.decorators ?? []) decorate(Counter);

  /** No injection leads from here to a session bean. */
  @Controller()
  class Lobby {
    @Get('lobby/:name') plain(@Param('name') name: string, @Req() request: any) {
      return actions[name]!({ request } as Visit);
    }
  }

  const store = recordStore(records);
  const booted = await boot(adapter, {
    ...spec,
    options: { ...spec.options, session: spec.session },
    controllers: [Counter, Lobby, ...(spec.controllers ?? [])],
    providers: [bean, Clerk, ...(spec.providers ?? [])],
    async setup(app) {
      if (!spec.cookieless) await useSessions(app, store);
      await spec.setup?.(app);
    },
  });

  /** A user who has put these in the cart. */
  async function customer(...items: string[]) {
    const browser = browserFor(booted);
    for (const item of items) await browser.get(`/do/add?item=${item}`);
    return browser;
  }
  return {
    ...booted,
    events,
    records,
    recordStore: store,
    customer,
    carts: (): ObjectProvider<any> => booted.app.get(Clerk).carts,
    disposals: () => events.filter((event) => event !== 'init'),
  };
}
