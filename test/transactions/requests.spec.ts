import {
  Body,
  type CallHandler,
  Controller,
  Inject,
  Injectable,
  Post,
  Res,
  UseInterceptors,
} from '@nestjs/common';
import {
  ControllerAdvice,
  fromUuid,
  InjectId,
  RequestContextHolder,
  RequestScope,
} from 'nestjs-spring-scopes';
import { runInTransaction, Transactional } from 'nestjs-spring-scopes/transactions';
import { defer, from, lastValueFrom } from 'rxjs';
import { expect, it } from 'vitest';
import { onBothAdapters } from '../support/app.js';
import { type Repository, typeOrmOnSqlJs as kit } from './support/kits.js';
import { refuse, serve } from './support/start.js';

class Item {
  @InjectId({ from: fromUuid() }) id!: string;
  name!: string;
}

onBothAdapters('a transaction in a request', (adapter) => {
  it('reaches the handler from an interceptor', async () => {
    @Injectable()
    class Wrapping {
      intercept(_host: unknown, next: CallHandler) {
        return from(runInTransaction(() => lastValueFrom(next.handle())));
      }
    }

    @RequestScope()
    class Passing {
      intercept(_host: unknown, next: CallHandler) {
        return next.handle();
      }
    }

    @ControllerAdvice()
    class Advice {
      afterBodyRead(body: unknown) {
        return body;
      }
    }

    @Controller()
    @UseInterceptors(Passing, Wrapping)
    class Routes {
      constructor(@Inject('items') private readonly items: Repository) {}

      @Post()
      @UseInterceptors(Passing)
      async add(@Body() { name }: Item) {
        await this.items.insert(name);
        if (name === 'lost') refuse();
      }

      @Post('observable')
      observable() {
        return defer(() => this.items.insert('lost too').then(refuse));
      }
    }

    const setup = { controllers: [Routes], providers: [Advice], maxWait: 1000 };
    const { post, stored, logs } = await serve(kit, adapter, setup);
    const answers = [
      await post('/', { name: 'kept' }),
      await post('/', { name: 'lost' }),
      await post('/observable'),
    ];

    expect(answers.map(({ status }) => status)).toEqual([201, 500, 500]);
    expect(await stored()).toEqual(['kept']);
    expect(logs.filter((line) => !line.includes('refused'))).toEqual([]);
  });

  it("is over for the request's last callbacks, and for the next request on its socket", async () => {
    @Controller()
    class Routes {
      constructor(@Inject('items') private readonly items: Repository) {}

      @Post()
      @Transactional()
      async add(@Body() { name }: Item, @Res() response: any) {
        RequestContextHolder.current().onComplete(() => this.items.insert(`after ${name}`));
        await this.items.insert(name);
        response.send('done');
      }
    }

    const { post, stored } = await serve(kit, adapter, { controllers: [Routes] });
    await post('/', { name: 'a' });
    await post('/', { name: 'b' });

    await expect.poll(stored).toEqual(['a', 'after a', 'after b', 'b']);
  });
});
