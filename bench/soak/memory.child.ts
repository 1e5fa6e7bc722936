import { Controller, Get, Inject, Injectable } from '@nestjs/common';
import {
  InjectProvider,
  ObjectProvider,
  RequestScope,
  runInRequestScope,
  ScopeModule,
  SessionScope,
} from 'nestjs-spring-scopes';
import { setTimeout as sleep } from 'node:timers/promises';
import { createApp, listen } from '../apps/start-app.js';
import { answer, heapAfterCollection } from '../child.js';

@SessionScope()
class Cart {
  items: string[] = [];
}

@Injectable()
class Carts {
  constructor(@InjectProvider(Cart) readonly provider: ObjectProvider<Cart>) {}
}

const waiting: unknown[] = [];

answer({
  /** Bytes of heap for each idle session that holds a cart with one item. */
  async sessions(count: number) {
    const module = ScopeModule.forRoot({
      session: { key: ({ user }) => user, maxSessions: count },
    });
    const app = await (
      await createApp('fastify', { imports: [module], providers: [Cart, Carts] })
    ).init();
    const add = (user: string): Promise<number> =>
      runInRequestScope(async () => (await app.get(Carts).provider.resolve()).items.push('tea'), {
        request: { user },
      });
    for (let round = 0; round < 5000; round++) await runInRequestScope(() => {});
    const before = await heapAfterCollection();
    for (let index = 0; index < count; index++) await add(`user${index}`);
    const bytes = ((await heapAfterCollection()) - before) / count;
    if ((await add('user0')) !== 2) throw new Error('The first session was not kept.');
    return bytes;
  },
  /** Serves a route that uses one bean and never answers. */
  async serve(withModule: boolean) {
    @(withModule ? RequestScope() : Injectable())
    class Tenant {
      id = 'acme';
    }
    @Controller()
    class Stalls {
      constructor(@Inject(Tenant) private readonly tenant: Tenant) {}

      @Get()
      stall(): Promise<unknown> {
        return new Promise((resolve) => this.tenant.id && waiting.push(resolve));
      }
    }
    const imports = withModule ? [ScopeModule.forRoot()] : [];
    return listen(
      await createApp('fastify', { imports, controllers: [Stalls], providers: [Tenant] }),
    );
  },
  async heapWith(openRequests: number) {
    for (let waited = 0; waiting.length < openRequests; waited += 10) {
      if (waited > 30_000) throw new Error(`Only ${waiting.length} requests arrived.`);
      await sleep(10);
    }
    return heapAfterCollection();
  },
});
