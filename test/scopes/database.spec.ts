import { PGlite } from '@electric-sql/pglite';
import {
  Controller,
  Get,
  HttpCode,
  Inject,
  Injectable,
  Param,
  Post,
  Res,
  UseInterceptors,
} from '@nestjs/common';
import {
  ExceptionHandler,
  InjectProvider,
  keyedScope,
  ObjectProvider,
  Preload,
  RequestContextHolder,
  RequestScope,
  runInBackground,
  runInRequestScope,
  SCOPE_KEY,
  scopedProvider,
} from 'nestjs-spring-scopes';
import { map } from 'rxjs';
import { afterAll, beforeAll, beforeEach, expect, it } from 'vitest';
import { type Adapter, boot, onBothAdapters } from '../support/app.js';
import { failureOf, signal, times } from '../support/signals.js';

let database: PGlite;

beforeAll(async () => {
  database = await PGlite.create();
  await database.exec('create table items (name text unique deferrable initially deferred)');
}, 120_000);
afterAll(() => database.close());
beforeEach(() => database.exec('truncate items'));

const stored = async () =>
  (await database.query<any>('select name from items order by name')).rows.map(({ name }) => name);

/** One connection, lent to one transaction at a time. */
let lastInLine = Promise.resolve();

@RequestScope()
class Transaction {
  private open = false;
  private readonly returned = signal();

  constructor(@Inject('DB') private readonly db: PGlite) {}

  async onScopeInit() {
    const turn = lastInLine;
    lastInLine = this.returned.fired;
    await turn;
    await this.db.exec('begin');
    this.open = true;
    RequestContextHolder.current().beforeCompletion(async ({ succeeded }) => {
      if (!succeeded) return;
      this.open = false;
      await this.db.exec('commit');
    });
  }

  query(sql: string, values: unknown[]) {
    return this.db.query(sql, values);
  }

  async onScopeDestroy() {
    if (this.open) await this.db.exec('rollback');
    this.returned.fire();
  }
}

@Injectable()
class Items {
  constructor(
    private readonly transaction: Transaction,
    @InjectProvider(Transaction) readonly transactions: ObjectProvider<Transaction>,
  ) {}
  async add(names: string) {
    for (const name of names.split(','))
      await this.transaction.query('insert into items values ($1)', [name]);
  }
}

const failingAfterwards = {
  intercept: (_host: unknown, next: any) => next.handle().pipe(map(() => JSON.parse('{'))),
};

@Controller()
@Preload(Transaction)
class Inventory {
  constructor(private readonly items: Items) {}
  @Post('ok/:names') async ok(@Param('names') names: string) {
    await this.items.add(names);
    return 'added';
  }
  @Post('throws/:names') async throws(@Param('names') names: string) {
    await this.items.add(names);
    throw new Error('changed my mind');
  }
  @Post('interceptor/:names') @UseInterceptors(failingAfterwards) intercepted(
    @Param('names') names: string,
  ) {
    return this.items.add(names);
  }
  @Post('own/:status/:names') async own(@Param() { status, names }: any, @Res() response: any) {
    await this.items.add(names);
    response.status(Number(status)).send('own');
  }
}

const providers = () => [Transaction, Items, { provide: 'DB', useValue: database }];
const inventory = (adapter: Adapter, controller: unknown = Inventory) =>
  boot(adapter, { controllers: [controller], providers: providers() });

onBothAdapters('one transaction per request', (adapter) => {
  it('commits a success and rolls back every kind of failure', async () => {
    const { post, close } = await inventory(adapter);
    const paths = ['/ok/a,b', '/throws/c', '/interceptor/d', '/own/200/e', '/own/422/f'];
    expect(
      (await Promise.all(paths.map((path) => post(path)))).map(({ status }) => status),
    ).toEqual([201, 500, 500, 200, 422]);
    await close();
    expect(await stored()).toEqual(['a', 'b', 'e']);
  });

  it('tells the client of no success when the commit fails', async () => {
    const { post, close } = await inventory(adapter);
    for (const path of ['/ok/twice,twice', '/own/200/twice,twice']) {
      expect(await post(path)).toMatchObject({
        status: 500,
        body: { message: 'Internal server error' },
      });
    }
    await close();
    expect(await stored()).toEqual([]);
  });

  it('gives a failed commit to exception handlers', async () => {
    @Controller()
    class Handling extends Inventory {
      @ExceptionHandler(Error) @HttpCode(409) duplicate(error: any) {
        return { code: error.code };
      }
    }
    const { post } = await inventory(adapter, Handling);
    expect(await post('/ok/twice,twice')).toMatchObject({ status: 409, body: { code: '23505' } });
  });

  it('works the same in a job, and refuses to start too late to commit', async () => {
    const late = signal<Error>();
    @Controller()
    class Late {
      @Get() show() {
        const context = RequestContextHolder.current();
        context.onComplete(() =>
          runInBackground(async () =>
            late.fire(await failureOf(() => context.beforeCompletion(() => {}))),
          ),
        );
      }
    }
    const { app, get } = await inventory(adapter, Late);
    await get('/');
    expect((await late.fired).message).toMatch(/too late for it to run/);

    const job = (names: string) =>
      runInRequestScope(
        async () => (await app.get(Items).transactions.resolve()) && app.get(Items).add(names),
      );
    await job('job');
    await expect(job('twice,twice')).rejects.toThrow(/duplicate key/);
    expect(await stored()).toEqual(['job']);
  });
});

onBothAdapters('one database per tenant', (adapter) => {
  it('opens each once under parallel first requests, and closes it when evicted', async () => {
    const opened: PGlite[] = [];
    const connection = scopedProvider({
      provide: PGlite,
      scope: 'tenant',
      inject: [SCOPE_KEY],
      async useFactory(tenant: string) {
        const db = (await database.clone()) as PGlite;
        await db.query('insert into items values ($1)', [tenant]);
        return opened[opened.push(db) - 1]!;
      },
      dispose: (db) => db.close(),
    });
    @Controller()
    class Names {
      constructor(private readonly db: PGlite) {}
      @Get(':tenant') @Preload(PGlite) async names() {
        return (await this.db.query('select name from items')).rows;
      }
    }
    const scopes = {
      tenant: keyedScope({ key: ({ request }) => request.params?.tenant, maxKeys: 1 }),
    };
    const { get, close } = await boot(adapter, {
      options: { scopes },
      controllers: [Names],
      providers: [connection],
    });

    expect((await Promise.all(times(5, () => get('/acme')))).map(({ body }) => body)).toEqual(
      times(5, () => [{ name: 'acme' }]),
    );
    expect((await get('/globex')).body).toEqual([{ name: 'globex' }]);
    await expect.poll(() => opened.map(({ closed }) => closed)).toEqual([true, false]);
    await close();
    expect(opened.map(({ closed }) => closed)).toEqual([true, true]);
  }, 120_000);
});
