import { Body, Controller, Post, UseInterceptors } from '@nestjs/common';
import { fromHeader, InjectValue, runInRequestScope } from 'nestjs-spring-scopes';
import { lastValueFrom, of } from 'rxjs';
import { expect, it } from 'vitest';
import { boot, onBothAdapters } from '../support/app.js';

class Order {
  @InjectValue(fromHeader('x-user')) ownerId!: string;
}

class Command {}

const ANN = { 'x-user': 'ann' };

onBothAdapters('what a pipe builds', (adapter) => {
  it('is filled when an interceptor opens a context of its own for the handler', async () => {
    const building = { transform: (body: object) => Object.assign(new Order(), body) };
    @Controller()
    class Orders {
      @Post()
      @UseInterceptors({
        intercept: (_host, next) => runInRequestScope(() => lastValueFrom(next.handle())).then(of),
      })
      place(@Body(building) order: Command) {
        return order;
      }
    }
    const { post } = await boot(adapter, { controllers: [Orders] });
    expect((await post('/', { ownerId: 'bob' }, ANN)).body).toEqual({ ownerId: 'ann' });
  });

  it("is filled if it is the client's data in another place", async () => {
    const moving = { transform: (body: any) => ({ order: Object.assign(new Order(), body.data) }) };
    @Controller()
    class Orders {
      @Post() place(@Body(moving) command: Command) {
        return command;
      }
    }
    const { post } = await boot(adapter, { controllers: [Orders] });
    const { body } = await post('/', { data: { ownerId: 'bob' } }, ANN);
    expect(body).toEqual({ order: { ownerId: 'ann' } });
  });

  it("is refused, and not rewritten, if it is someone else's stored object", async () => {
    const loaded: Order[] = [];
    const loading = {
      transform(body: any) {
        loaded.push(Object.assign(new Order(), { ownerId: body.orderOf }));
        return { ...body, order: loaded.at(-1) };
      },
    };
    @Controller()
    class Orders {
      @Post() cancel(@Body(loading) command: Command) {
        return (command as any).order;
      }
    }
    const { post, logs } = await boot(adapter, { controllers: [Orders] });
    expect((await post('/', { orderOf: 'ann' }, ANN)).body).toEqual({ ownerId: 'ann' });
    expect((await post('/', { orderOf: 'bob' }, ANN)).status).toBe(500);
    expect(loaded.map(({ ownerId }) => ownerId)).toEqual(['ann', 'bob']);
    expect(logs.join()).toContain('A pipe has added an object of Order');
  });
});
