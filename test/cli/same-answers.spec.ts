import { describe, expect, it } from 'vitest';
import { onBothAdapters } from '../support/app.js';
import { load, perRequestIn, start, typeErrorsIn } from './support/load.js';
import { namesIn, project, withImports } from './support/project.js';

const SHOP = withImports(`
import type { CanActivate, ExecutionContext, NestInterceptor, CallHandler } from '@nestjs/common';
import { Interval, ScheduleModule } from '@nestjs/schedule';

type Request = { headers: Record<string, string | undefined>; user?: string };

/** The test holds each request here until all have arrived, so that they overlap. */
export const hooks = { meet: async () => {}, answered: Promise.resolve(), late: [] as string[], ran: [] as string[] };

export class Connection {
  closed = false;
  constructor(readonly tenant: string) {}
  [Symbol.dispose]() { this.closed = true; }
}
const pool = new Map<string, Connection>();

const connection = {
  provide: Connection,
  scope: Scope.REQUEST,
  inject: [REQUEST],
  useFactory: async (request: Request) => {
    const tenant = request.headers['x-tenant'];
    if (!tenant) throw new BadRequestException('No tenant');
    const pooled = pool.get(tenant) ?? new Connection(tenant);
    pool.set(tenant, pooled);
    return pooled;
  },
};
const user = { provide: 'USER', inject: [REQUEST], useFactory: (request: Request) => request.headers['x-user'] };
const greeter = { provide: 'GREET', inject: [Connection], useFactory: (db: Connection) => () => 'hello ' + db.tenant };

@Injectable({ scope: Scope.REQUEST })
export class Caller {
  constructor(@Inject(REQUEST) private readonly request: Request) {}
  get name() { return this.request.headers['x-user'] ?? 'nobody'; }
}

@Injectable({ scope: Scope.REQUEST })
export class Trace { steps: string[] = []; }

@Injectable()
class Plan {
  readonly name: string;
  constructor(@Inject(REQUEST) request: Request) {
    if (request.headers['x-plan'] === 'expired') throw new UnauthorizedException('Expired');
    this.name = request.headers['x-plan'] ?? 'free';
  }
}

abstract class Rows { abstract find(id: string): string; }

@Injectable()
class CachedRows implements Rows {
  private readonly cache = new Map<string, string>();
  constructor(private readonly db: Connection) {}
  find(id: string) {
    if (!this.cache.has(id)) this.cache.set(id, this.db.tenant + '/' + id);
    return this.cache.get(id)!;
  }
}

@Injectable()
class Table {
  private readonly prefix: string;
  constructor(db: Connection) { this.prefix = db.tenant + '_orders'; }
  name() { return this.prefix; }
}

@Injectable()
class History {
  constructor(private readonly caller: Caller, private readonly trace: Trace) {}
  async record() { await hooks.answered; hooks.late.push(this.caller.name + ':' + this.trace.steps.length); }
}

@Injectable()
class Nightly {
  constructor(readonly caller: Caller) {}
  onModuleInit() { hooks.ran.push('hook'); }
  @Interval(1) tick() { hooks.ran.push('job'); }
}

@Injectable()
class Tracing implements CanActivate {
  private calls = 0;
  constructor(private readonly trace: Trace, private readonly caller: Caller) {}
  canActivate(_context: ExecutionContext) { this.trace.steps.push(this.caller.name + ++this.calls); return true; }
}

@Injectable({ scope: Scope.REQUEST })
class Counting implements NestInterceptor {
  constructor(private readonly trace: Trace) {}
  intercept(_context: ExecutionContext, next: CallHandler) { this.trace.steps.push('interceptor'); return next.handle(); }
}

@Injectable()
class Entering {
  constructor(private readonly trace: Trace) {}
  use(_request: unknown, _response: unknown, next: () => void) { this.trace.steps.push('middleware'); next(); }
}

@Controller('orders')
@UseGuards(Tracing)
class Orders {
  constructor(
    private readonly rows: Rows, private readonly table: Table, private readonly db: Connection,
    private readonly trace: Trace, private readonly history: History, readonly plan: Plan,
    @Inject('GREET') private readonly greet: () => string, @Inject(REQUEST) private readonly request: Request,
  ) {}
  @Get('ping') ping() { return 'pong'; }
  @Get() async list() {
    const first = this.rows.find('1');
    await hooks.meet();
    void this.history.record();
    const { steps } = this.trace;
    return [first, this.rows.find('1'), this.table.name(), this.greet(), this.db.closed, steps, this.request.headers['x-user']];
  }
}

@Controller('me')
class Me {
  constructor(@Inject('USER') private readonly user: string | undefined) {}
  @Get() get() { if (!this.user) throw new UnauthorizedException(); return this.user; }
}

@Controller('wizard')
class Wizard {
  private seen: string[] = [];
  constructor(private readonly caller: Caller, private readonly rows: Rows) {}
  @Get() get() { this.seen.push(this.caller.name, this.rows.find('2')); return this.seen; }
}

@Controller('health')
class Health { @Get() get() { return 'up'; } }

@Module({
  imports: [ScheduleModule.forRoot()],
  controllers: [Orders, Me, Wizard, Health],
  providers: [connection, user, greeter, Caller, Trace, Plan, Table, History, Nightly,
    { provide: Rows, useClass: CachedRows }, { provide: APP_INTERCEPTOR, useClass: Counting }],
})
export class AppModule {
  configure(consumer: any) { consumer.apply(Entering).forRoutes(Orders); }
}
`);

const UNIT_TEST = `import { REQUEST } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { Caller, Trace } from './app';

export async function runTests() {
  const request = { provide: REQUEST, useValue: { headers: { 'x-user': 'mock' } } };
  const module = await Test.createTestingModule({ providers: [Caller, request] }).compile();
  const other = await Test.createTestingModule({ providers: [Trace] }).compile();
  return [(await module.resolve(Caller)).name, (await other.resolve(Trace)).steps];
}
`;

async function answersOf(root: string, adapter: 'express' | 'fastify') {
  const { url, exports, app, logs } = await start(root, adapter);
  const { hooks } = exports;
  const get = async (path: string, headers: Record<string, string> = {}) => {
    const response = await fetch(`${url}/${path}`, { headers });
    return `${path} ${response.status} ${await response.text()}`;
  };
  const as = (name: string) => ({ 'x-tenant': name, 'x-user': name });
  const names = ['ann', 'bob', 'cy'];
  let [arrived, release, answer] = [0, () => {}, () => {}];
  const allArrived = new Promise<void>((resolve) => (release = resolve));
  hooks.answered = new Promise<void>((resolve) => (answer = resolve));
  hooks.meet = () => (++arrived === names.length && release(), allArrived);
  const answers = await Promise.all(names.map((name) => get('orders', as(name))));
  answer();
  answers.push(
    await get('orders', as('ann')),
    await get('orders/ping'),
    await get('orders/ping', { ...as('ann'), 'x-plan': 'expired' }),
    await get('me'),
    await get('me', as('bob')),
    await get('wizard', as('ann')),
    await get('wizard', as('bob')),
    await get('health'),
  );
  await expect.poll(() => hooks.late).toHaveLength(4);
  const errors = logs.filter((line) => !line.includes('non static provider'));
  return { seen: { answers, late: hooks.late.toSorted(), ran: hooks.ran, errors }, app };
}

onBothAdapters('a migrated application', (adapter) => {
  it('answers as before, with little left on the request scope', async () => {
    const subject = project({ 'src/app.ts': SHOP });
    const before = await answersOf(subject.root, adapter);
    expect(before.seen.answers[1]).toContain('["bob/1","bob/1","bob_orders","hello bob",false,');
    expect(namesIn(subject.audit())).toEqual(perRequestIn(before.app));
    subject.migrate();
    const after = await answersOf(subject.root, adapter);
    expect(after.seen).toEqual(before.seen);
    expect(perRequestIn(after.app)).toEqual(['Me', 'Nightly', 'USER', 'Wizard']);
    expect(namesIn(subject.audit())).toEqual(perRequestIn(after.app));
  });
});

describe('a migrated project', () => {
  it(
    'compiles, and its unit tests pass, one with a mock of REQUEST',
    { timeout: 120_000 },
    async () => {
      const compilerOptions = {
        module: 'esnext',
        moduleResolution: 'bundler',
        target: 'es2022',
        lib: ['es2023', 'esnext.disposable'],
        types: ['node'],
        strict: true,
        skipLibCheck: true,
        experimentalDecorators: true,
        emitDecoratorMetadata: true,
      };
      const files = { 'src/app.ts': SHOP, 'src/caller.spec.ts': UNIT_TEST };
      const tsconfig = JSON.stringify({ compilerOptions });
      const subject = project({ ...files, 'tsconfig.json': tsconfig }, { installed: true });
      expect(subject.migrate()).toContain('Changed 2 files.');
      expect(typeErrorsIn(subject.root)).toEqual([]);
      expect(await load(subject.root, 'src/caller.spec.ts').runTests()).toEqual(['mock', []]);
    },
  );
});
