import {
  BadRequestException,
  Catch,
  Controller,
  Get,
  Inject,
  Injectable,
  Req,
  UnauthorizedException,
  UseFilters,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { APP_GUARD, ContextIdFactory, ModuleRef, REQUEST } from '@nestjs/core';
import {
  ExceptionHandler,
  InjectProvider,
  Preload,
  runInRequestScope,
  ScopeError,
  scopedProvider,
} from 'nestjs-spring-scopes';
import { DataSource, EntitySchema } from 'typeorm';
import { describe, expect, it, onTestFinished } from 'vitest';
import { compile, onBothAdapters } from '../support/app.js';
import { failureOf, turns } from '../support/signals.js';
import { after, expectPair, serve, type Side, tenantOf } from './pair.js';

class NoSuchTenant extends Error {
  readonly #tenant: string;
  readonly code = 'NO_TENANT';
  constructor(tenant: string) {
    super(`No tenant ${tenant}`);
    this.#tenant = tenant;
  }
  tenant() {
    return this.#tenant;
  }
}

const refusing = (side: Side) =>
  side.factory({
    provide: 'DB',
    inject: [REQUEST],
    useFactory: async (request: any) => {
      if (tenantOf(request) !== 'a') throw new NoSuchTenant(tenantOf(request));
      return { name: 'a' };
    },
  });

onBothAdapters('a moved factory', (adapter) => {
  it('gives each tenant its pooled TypeORM connection, and leaves the login alone', async () => {
    const Note = new EntitySchema<{ text: string }>({
      name: 'note',
      columns: { text: { type: 'text', primary: true } },
    });
    const pool = new Map<string, DataSource>();
    onTestFinished(async () => {
      for (const source of pool.values()) await source.destroy();
    });
    async function connect(request: any) {
      const tenant = tenantOf(request);
      if (!tenant) throw new BadRequestException('Name a tenant');
      if (pool.has(tenant)) return pool.get(tenant);
      const source = new DataSource({ type: 'sqljs', entities: [Note], synchronize: true });
      pool.set(tenant, await source.initialize());
      await source.getRepository(Note).save({ text: `of ${tenant}` });
      return source;
    }
    await expectPair(
      async (side) => {
        @side.Dragged()
        class Notes {
          readonly repository;
          constructor(@Inject('DB') db: DataSource) {
            this.repository = db.getRepository(Note);
          }
        }
        @Controller()
        class NotesController {
          constructor(private readonly notes: Notes) {}
          @Get('notes') list() {
            return this.notes.repository.find();
          }
          @Get('gated') gated() {
            return 'uses no connection';
          }
        }
        @Controller()
        class Login {
          @Get('login') login() {
            return 'welcome';
          }
        }
        const db = { provide: 'DB', inject: [REQUEST], useFactory: connect };
        const { ask } = await serve(adapter, side, {
          controllers: [NotesController, Login],
          providers: [Notes, side.factory(db, { dispose: false })],
        });
        const notes = [
          await ask('/notes', 'a'),
          await ask('/notes', 'b'),
          await ask('/notes', 'a'),
        ];
        return [notes.flat(), await ask('/gated'), await ask('/login')];
      },
      [[{ text: 'of a' }, { text: 'of b' }, { text: 'of a' }], [400, 'Name a tenant'], 'welcome'],
    );
  });

  it('leaves a borrowed connection open', async () => {
    await expectPair(
      async (side) => {
        const pooled = {
          open: true,
          async [Symbol.asyncDispose]() {
            this.open = false;
          },
        };
        @Controller()
        class Reader {
          @Inject('DB') db: any;
          @Get() read() {
            return { open: this.db.open };
          }
        }
        const { ask, close } = await serve(adapter, side, {
          controllers: [Reader],
          providers: [
            side.factory({ provide: 'DB', useFactory: () => pooled }, { dispose: false }),
          ],
        });
        const answers = [await ask('/'), await ask('/')];
        await close();
        return [...answers, pooled.open];
      },
      [{ open: true }, { open: true }, true],
    );
  });

  it("constructs documents of each tenant's model", async () => {
    class Model {
      static tenant: string;
      constructor(readonly fields: object) {}
      static describe() {
        return `model of ${this.tenant}`;
      }
      save() {
        return { ...this.fields, tenant: (this.constructor as typeof Model).tenant };
      }
    }
    const modelFor = (request: any) =>
      class extends Model {
        static override tenant = tenantOf(request);
      };
    await expectPair(
      async (side) => {
        @Controller()
        class Cats {
          @Inject('MODEL') model: any;
          @Get() create() {
            const cat = new this.model({ name: 'Tom' });
            return [cat.save(), cat instanceof this.model, this.model.describe()];
          }
        }
        const model = { provide: 'MODEL', inject: [REQUEST], useFactory: modelFor };
        const { ask } = await serve(adapter, side, {
          controllers: [Cats],
          providers: [side.factory(model, { callable: true, dispose: false })],
        });
        return Promise.all([ask('/', 'a'), ask('/', 'b')]);
      },
      ['a', 'b'].map((tenant) => [{ name: 'Tom', tenant }, true, `model of ${tenant}`]),
    );
  });

  function currentUserApp(side: Side, useFactory: (request: any) => unknown, userOf: any) {
    @Controller()
    class Me {
      @Inject('USER') injected: any;
      @Get() me() {
        if (!userOf(this.injected)) throw new UnauthorizedException();
        return 'a secret';
      }
    }
    return serve(adapter, side, {
      controllers: [Me],
      providers: [side.factory({ provide: 'USER', inject: [REQUEST], useFactory })],
    });
  }
  const userIn = (request: any) => tenantOf(request) && { name: tenantOf(request) };

  it('refuses an anonymous caller once the current user is wrapped', async () => {
    await expectPair(
      async (side) => {
        const wrapped = (request: any) => ({ user: userIn(request) });
        const { ask } = await currentUserApp(side, wrapped, (holder: any) => holder.user);
        return [await ask('/', 'ann'), await ask('/')];
      },
      ['a secret', [401, 'Unauthorized']],
    );
  });

  it('fails for an anonymous caller, and says why, if it is not', async () => {
    const { ask, logs } = await currentUserApp(after, userIn, (user: any) => user);
    expect([await ask('/', 'ann'), (await ask('/'))[0]]).toEqual(['a secret', 500]);
    expect(logs.join()).toMatch(/The factory of USER returned undefined.*never falsy/s);
  });

  it("sends the app's own error, as it was thrown, to the filter for its class", async () => {
    @Catch(NoSuchTenant)
    class NotFound {
      catch(error: NoSuchTenant, host: any) {
        const message = `${error.message}, ${error.tenant()}, ${error.constructor.name}`;
        host.getArgByIndex(1).status(404).send({ message });
      }
    }
    await expectPair(
      async (side) => {
        @Controller()
        @UseFilters(NotFound)
        class Reader {
          @Inject('DB') db: any;
          @Get() read() {
            return this.db.name;
          }
        }
        const { ask } = await serve(adapter, side, {
          controllers: [Reader],
          providers: [refusing(side)],
        });
        return [await ask('/', 'a'), await ask('/', 'x')];
      },
      ['a', [404, 'No tenant x, x, NoSuchTenant']],
    );
  });

  it.each([
    [NoSuchTenant, /^No tenant x$/],
    [ScopeError, /^The factory of DB .* failed: No tenant x$/],
    [Error, /^The factory of DB /],
  ])('gives an exception handler for %o the error that it is for', async (type, message) => {
    @Controller()
    class Reader {
      @Inject('DB') db: any;
      @Get() read() {}
      @ExceptionHandler(type) failed(error: Error) {
        return { message: error.message };
      }
    }
    const { ask } = await serve(adapter, after, {
      controllers: [Reader],
      providers: [refusing(after)],
    });
    expect((await ask('/', 'x'))[1]).toMatch(message);
  });

  it('runs on the routes whose guard or interceptor injects it, and on no others', async () => {
    await expectPair(
      async (side) => {
        const built: string[] = [];
        @Injectable()
        class Enhancer {
          @Inject('GATE') gate: any;
          canActivate = () => true;
          intercept(_host: unknown, next: any) {
            return next.handle();
          }
        }
        const controllers = [UseGuards(Enhancer), UseInterceptors(Enhancer), UseGuards()].map(
          (Use, index) => {
            @Controller(String(index))
            @Use
            class Each {
              @Get() show() {}
            }
            return Each;
          },
        );
        const useFactory = async (request: any) => ({ at: built.push(request.url) });
        const { ask } = await serve(adapter, side, {
          controllers,
          providers: [side.factory({ provide: 'GATE', inject: [REQUEST], useFactory })],
        });
        for (const path of ['/0', '/1', '/2']) await ask(path);
        return built;
      },
      ['/0', '/1'],
    );
  });

  it('is awaited by a resolve() that leads to it', async () => {
    await expectPair(
      async (side) => {
        @Injectable()
        class Reader {
          @Inject('DB') db: any;
        }
        @Controller()
        class Lazy {
          constructor(private readonly moduleRef: ModuleRef) {}
          @Get() show(@Req() request: object) {
            const id = ContextIdFactory.create();
            this.moduleRef.registerRequestByContextId(request, id);
            return this.moduleRef.resolve(Reader, id).then(
              ({ db }) => db.name,
              (error) => error.code,
            );
          }
        }
        const { ask } = await serve(adapter, side, {
          controllers: [Lazy],
          providers: [Reader, refusing(side)],
        });
        return [await ask('/', 'a'), await ask('/', 'x')];
      },
      ['a', 'NO_TENANT'],
    );
  });

  it('is left to a global guard that has its ObjectProvider, and tells one that has not', async () => {
    @Injectable()
    class Gate {
      @InjectProvider('DB') provider: any;
      async canActivate(host: any) {
        return host.getArgByIndex(0).url !== '/private' || !!(await this.provider.resolve());
      }
    }
    @Injectable()
    class Hasty {
      @Inject('DB') db: any;
      canActivate() {
        return this.db.name === 'a';
      }
    }
    @Controller()
    class Pages {
      @Get(['login', 'private']) show() {
        return 'shown';
      }
      @Get('hasty') @UseGuards(Hasty) hasty() {}
    }
    const { ask, logs } = await serve(adapter, after, {
      controllers: [Pages],
      providers: [refusing(after), { provide: APP_GUARD, useClass: Gate }],
    });
    expect([await ask('/login'), await ask('/private', 'a')]).toEqual(['shown', 'shown']);
    expect((await ask('/hasty', 'a'))[0]).toBe(500);
    expect(logs.join()).toMatch(/built after guards.*In a guard .*@InjectProvider\(DB\)/);
    expect(logs.join()).not.toContain('make it eager');
  });

  it('warns of a @Preload() that names a singleton', async () => {
    @Injectable()
    class Plain {}
    @Controller()
    class Pages {
      @Get() @Preload(Plain) show() {}
    }
    const spec = { options: {}, controllers: [Pages], providers: [Plain] };
    const { logs } = await serve(adapter, after, spec);
    expect(logs).toEqual([
      expect.stringMatching(/^warn: Pages.show.* preloads Plain, which is no/),
    ]);
  });
});

describe("a factory's result", () => {
  async function beanFrom(useFactory: () => any, more = {}) {
    const provider = scopedProvider({ provide: 'DB', scope: 'request', useFactory, ...more });
    const { module, logs } = await compile({ providers: [provider] });
    return { logs, use: () => runInRequestScope(() => module.get('DB').name) };
  }

  it('names dispose: false when it comes a second time with a disposer', async () => {
    const pooled = { name: 'pool', [Symbol.dispose]() {} };
    const { use } = await beanFrom(() => pooled);
    await use();
    await expect(use()).rejects.toThrow(/same object again.*dispose: false/s);
  });

  it('may be lent out again and again', async () => {
    let returns = 0;
    const lent = { name: 'lent', onScopeDestroy: () => returns++ };
    const byOption = await beanFrom(() => lent, { dispose: () => returns++ });
    expect([await byOption.use(), await byOption.use(), byOption.logs]).toEqual([
      'lent',
      'lent',
      [],
    ]);
    const byHook = await beanFrom(() => lent);
    expect([await byHook.use(), await byHook.use(), returns]).toEqual(['lent', 'lent', 4]);
    expect(byHook.logs).toEqual([expect.stringContaining('dispose: false')]);
  });

  it('names callable: true, once, if it is a class', async () => {
    const { use, logs } = await beanFrom(() => Map);
    await Promise.all([use(), use(), turns(1)]);
    expect(logs).toEqual([expect.stringMatching(/^warn: The factory of DB .*callable: true/s)]);
  });

  it("fails with a ScopeError that names the token, and passes for the factory's own", async () => {
    const own = new NoSuchTenant('x');
    const { use } = await beanFrom(() => {
      throw own;
    });
    const error = await failureOf(use);
    expect([error instanceof ScopeError, error instanceof NoSuchTenant]).toEqual([true, true]);
    expect(String(error)).toMatch(/^ScopeError: The factory of DB /);
    expect([error.code, error.tenant(), error.constructor]).toEqual(['NO_TENANT', 'x', ScopeError]);
    expect(error.cause).toBe(own);
    expect(own).not.toBeInstanceOf(ScopeError);
  });
});
