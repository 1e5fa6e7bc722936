import { describe, expect, it } from 'vitest';
import { app, messagesOf, namesIn, project, TENANT, withImports } from './support/project.js';

const dragged = (name: string, body: string, parameters = '') =>
  `@Injectable() class ${name} { constructor(private tenant: Tenant${parameters}) {} ${body} }\n`;

/** The first word of each message, which is the class that it is about. */
const subjectsOf = (messages: string[]) => messages.map((each) => each.split(' ')[0]);

describe('what is broken today', () => {
  it('names strategies, worker listeners and inherited hooks, with file and line', () => {
    const subject = app(`import { PassportStrategy } from '@nestjs/passport';
import { OnWorkerEvent } from '@nestjs/bullmq';
${TENANT}
abstract class Pool { onModuleDestroy() {} }
@Injectable() class Jwt extends PassportStrategy(Object) { constructor(tenant: Tenant) { super(); } }
@Injectable() class Worker extends Pool { @Inject() tenant: Tenant; @OnWorkerEvent('failed') failed() {} }
@Injectable() class Fine extends Pool {}`);
    const lineOf = (text: string) => subject.read().split(text)[0]!.split('\n').length;
    expect(subject.audit().findings).toMatchObject([
      { kind: 'passport-strategy', file: 'src/app.ts', line: lineOf('class Jwt') },
      { kind: 'listener', line: lineOf('failed()') },
      { message: 'Worker.onModuleDestroy() is never called.', line: lineOf('onModuleDestroy') },
    ]);
  });

  it("names a bean that injects a provider on Nest's scope", () => {
    const report = app(`${TENANT}@RequestScope() class Bean { constructor(t: Tenant) {} }`).audit();
    expect(subjectsOf(messagesOf(report, 'mixed-scopes'))).toEqual(['Bean']);
  });
});

describe('what would go wrong in a move', () => {
  it('finds state in the fields of dragged classes, and not constants', () => {
    const stateful = {
      Assigns: 'last?: string; run() { this.last = this.tenant.id; }',
      Counts: 'private n = 0; run() { this.n++; }',
      Nested: 'private o = { a: 1 }; run() { this.o.a = 2; }',
      Unpacks: 'a = 1; run() { [this.a] = [2]; }',
      Caches: 'private cache = new Map<string, string>();',
      Collects: 'private rows: string[] = [];',
      Grows: `private rows = ['a']; run() { const { rows } = this; rows.push('b'); }`,
      Loads: 'private users = new DataLoader(async () => []);',
      Lazy: '#db?: object; get db() { return (this.#db ??= {}); }',
    };
    const stateless = {
      Logs: 'private logger = new Logger(Logs.name); limit = 5; run = () => this.tenant.id;',
      Table: `private roles = ['a', 'b']; has(role: string) { return this.roles.includes(role); }`,
      WritesBean: `run() { this.tenant.id = 'a'; }`,
    };
    const classes = Object.entries({ ...stateful, ...stateless });
    const report = app(
      TENANT + classes.map(([name, body]) => dragged(name, body)).join(''),
    ).audit();
    expect(subjectsOf(messagesOf(report, 'state'))).toEqual(Object.keys(stateful));
  });

  it('finds use in a constructor, also through a field, a method or a parent', () => {
    const report = app(`${TENANT}
      @Injectable() class Direct { id: string; constructor(tenant: Tenant) { this.id = tenant.id; } }
      @Injectable() class Field { private id = this.tenant.id; constructor(private tenant: Tenant) {} }
      @Injectable() class Method { constructor(private tenant: Tenant) { this.init(); } init() { this.tenant.set(''); } }
      abstract class Base { constructor(tenant: Tenant) { tenant.set(''); } }
      @Injectable() class Parent extends Base { constructor(tenant: Tenant) { super(tenant); } }
      @Injectable() class Stores { private t: Tenant; later = () => this.t.id; constructor(t: Tenant) { this.t = t; } }`).audit();
    const expected = ['Direct', 'Field', 'Method', 'Parent'];
    expect(subjectsOf(messagesOf(report, 'constructor-use'))).toEqual(expected);
  });

  it('finds factories that can give null or a primitive, whatever their types claim', () => {
    const factories = {
      user: '(r: any) => r.user',
      typed: '(r: { user: object }) => r.user',
      text: '(r: any) => String(r.url)',
      maybe: 'async (r: any) => (r.url ? new Db() : null)',
      cast: '(r: any) => pool.get(r.url) as Db',
      end: '(r: any) => { if (r.url) return new Db(); }',
      helper: '(r: any) => find(r.url)',
      list: '() => [1]',
      fine: 'async (r: any) => { if (!r.url) throw new Error(); return new Db(); }',
      checked: '(r: any) => { const db = pool.get(r.url); if (!db) throw new Error(); return db; }',
    };
    const more = Object.entries(factories)
      .map(([name, code]) => `{ provide: '${name}', inject: [REQUEST], useFactory: ${code} }`)
      .join();
    const helpers = `class Db {} const pool = new Map<string, Db>();
      function find(url: string): Db { if (!url) return null; return new Db(); }`;
    const messages = messagesOf(app(helpers, { more }).audit(), 'factory-result');
    expect(messages.map((each) => each.split(' ')[3])).toEqual(Object.keys(factories).slice(0, -2));
    expect(messages).toContain('The factory of maybe can give null.');
  });

  it('finds truthiness and identity tests of a proxy, also through variables and helpers', () => {
    const tests = {
      Not: 'run() { if (!this.tenant) throw new Error(); }',
      Or: 'run() { return this.tenant ?? 1; }',
      Same: 'run(other: Tenant) { return other === this.tenant; }',
      Local: 'run() { const t = this.tenant; return t ? 1 : 2; }',
      Helper: 'run() { return isSet(this.tenant); }',
      Key: 'run() { return seen.get(this.tenant); }',
    };
    const code = Object.entries({ ...tests, Member: 'run() { return this.tenant.id === "a"; }' })
      .map(([name, body]) => dragged(name, body))
      .join('');
    const helpers = 'const seen = new WeakMap(); function isSet(t: unknown) { return t != null; }';
    const report = app(TENANT + code + helpers).audit();
    expect(subjectsOf(messagesOf(report, 'proxy-test'))).toEqual(Object.keys(tests));
  });

  it('follows a request that a class gives out, to where it is a key', () => {
    const report =
      app(`@Injectable() class Holder { constructor(@InjectRequest() readonly request: object) {} }
      @Injectable() class Memo { constructor(private holder: Holder) {} get(map: any) { return map.get(this.holder.request); } }`).audit();
    expect(messagesOf(report, 'proxy-test')).toEqual([
      expect.stringContaining('this.holder.request'),
    ]);
  });

  it('finds un-awaited calls only where they reach a bean', () => {
    const late = {
      Void: 'run() { void this.log.write(); }',
      Bare: 'run() { this.log.write(); }',
      Caught: 'run() { this.save().catch(() => {}); } async save() { await this.log.write(); }',
      Timer: 'run() { setTimeout(() => this.tenant.id); }',
    };
    const fine = {
      Awaits: 'async run() { await this.log.write(); this.tenant.set(""); }',
      Elsewhere: 'run() { void this.log.ping(); }',
      Held: 'run() { void runInBackground(() => this.log.write()); }',
    };
    const code = `${TENANT}${dragged('Log', 'async write() { return this.tenant.id; } async ping() {}')}
      ${Object.entries({ ...late, ...fine })
        .map(([name, body]) => dragged(name, body, ', private log: Log'))
        .join('')}`;
    expect(subjectsOf(messagesOf(app(code).audit(), 'unawaited-call'))).toEqual(Object.keys(late));
    const allowed = app(code, { imports: `ScopeModule.forRoot({ lateAccess: 'allow' })` });
    expect(messagesOf(allowed.audit(), 'unawaited-call')).toEqual([]);
  });

  it('finds callbacks and beans that another request may get hold of', () => {
    const kept = {
      Emitter: `run() { bus.on('a', () => this.tenant.id); }`,
      Queued: 'run() { enqueue(() => this.tenant.id); }',
      Bound: `run() { bus.on('a', this.read.bind(this)); } read() { return this.tenant.id; }`,
      Stream: 'run() { return bus.pipe(filter(() => !this.tenant.id)); }',
      Stored: 'run() { jobs.push({ tenant: this.tenant }); }',
      Wrapped: 'run() { jobs.push(new Entry(this.tenant)); }',
      Local: `run() { const { tenant } = this; bus.on('a', () => tenant.id); }`,
      Helped: 'run() { watch(this.tenant); }',
    };
    const fine = {
      Maps: 'run() { return [1].map(() => this.tenant.id); }',
      Copies: `run() { const { id } = this.tenant; bus.on('a', () => id); }`,
      Reads: 'run() { return [idOf(this.tenant), new Entry(this.tenant).tenant.id]; }',
      Retries: 'run() { return retry(() => this.tenant.id); }',
      Intercepts: 'run(next: any) { return next.handle().pipe(filter(() => !this.tenant.id)); }',
      Tied: `run() { bus.on('a', bindToScope(() => this.tenant.id)); }`,
    };
    const report = app(`import { filter } from 'rxjs';
      declare const bus: any; const jobs: unknown[] = [];
      function enqueue(job: () => unknown) { jobs.push(job); }
      class Entry { constructor(readonly tenant: Tenant) {} }
      const idOf = (tenant: Tenant) => tenant.id;
      function watch(tenant: Tenant) { bus.on('a', () => tenant.id); }
      function retry(work: () => unknown) { return work(); }
      ${TENANT}${Object.entries({ ...kept, ...fine })
        .map(([name, body]) => dragged(name, body))
        .join('')}`).audit();
    expect(new Set(subjectsOf(messagesOf(report, 'kept-reference')))).toEqual(
      new Set(Object.keys(kept)),
    );
  });

  it('finds contexts that are made by hand, and reads that guards would change', () => {
    const report = app(`${TENANT}
      @Injectable() class Jobs {
        constructor(private ref: ModuleRef) {}
        run(id: any) { this.ref.registerRequestByContextId({}, id); return this.ref.resolve(Tenant, id); }
        same(request: any) { return this.ref.resolve(Tenant, ContextIdFactory.getByRequest(request)); }
        named(token: string) { return this.ref.resolve(token); }
      }
      @Injectable() class Auth { canActivate(context: any) { context.getRequest().user = {}; } }
      @Injectable() class Early { user: unknown; constructor(@Inject(REQUEST) r: any) { this.user = r.user; } }`).audit();
    expect(messagesOf(report, 'manual-context')).toEqual([
      expect.stringContaining('registerRequestByContextId'),
      expect.stringContaining('builds Tenant in a context of its own'),
    ]);
    expect(subjectsOf(messagesOf(report, 'early-read'))).toEqual(['Early']);
  });

  it('still finds them after a move by hand, unless a comment says that they are meant', () => {
    const report = app(
      `@RequestScope() class Tenant { id = ''; }
      ${dragged('Cache', 'private rows = new Map();')}
      ${dragged('Shared', '\n// scopes-audit-ignore: keyed by tenant\nprivate rows = new Map();')}
      @Injectable() class Gate { constructor(@Inject('USER') private user: object) {} run() { return !this.user; } }`,
      {
        more: `scopedProvider({ provide: 'USER', scope: 'request', inject: [REQUEST], useFactory: (r: any) => r.user })`,
      },
    ).audit();
    expect(report.sources).toEqual([]);
    expect(report.findings.map(({ kind }) => kind)).toEqual([
      'state',
      'factory-result',
      'proxy-test',
    ]);
  });
});

describe('filling rules', () => {
  it('finds each that an erased type hides from its route', () => {
    const report = app(`import { Type } from 'class-transformer';
      import { IsArray, IsObject } from 'class-validator';
      import { OmitType, PartialType } from '@nestjs/mapped-types';
      @Controller() class Orders {
        @Post() array(@Body() body: Line[]) {}
        @Post() partial(@Body() body: Partial<Copy>) {}
        @Post() alias(@Body() body: Batch) {}
        @Post() nested(@Body() body: Order) {}
        @Post() plain(@Body() body: Line, @Body('id') id: Line['owner']) {}
        @Post() named(@Body() @BodyType(Line) body: Partial<Line>) {}
        @Post() piped(@Body(new ParseArrayPipe({ items: Line })) body: Line[]) {}
        @Post() ruleless(@Body() body: Without[]) {}
      }
      ;class Line { @InjectValue(fromUser('id')) owner: string; }
      class Copy extends PartialType(Line) {}
      class Without extends OmitType(Line, ['owner']) {}
      interface Batch { lines: Array<Line> }
      class Order { @IsArray() items: Line[]; @IsObject() gift: Line | null; bare: Line;
        @Type(() => Line) typed: Line[]; @IsObject() one: Line; }`).audit();
    const places = messagesOf(report, 'hidden-rule').map((each) => / in (.*?),/.exec(each)![1]);
    const bodies = ['array', 'partial', 'alias'].map((name) => `the body of Orders.${name}()`);
    expect(places).toEqual([...bodies, 'Order.items', 'Order.gift', 'Order.bare']);
  });
});

describe('what cannot be followed', () => {
  it('is listed: modules, providers, tokens, scopes and unlisted classes', () => {
    const report = project({
      'src/app.ts': withImports(`import { Missing } from './missing';
        declare function discover(): any;
        @Injectable({ scope: Scope.REQUEST }) class Hidden {}
        @Injectable({ scope: discover() }) class Unsure {}
        @Injectable() class Dynamic { constructor(@Inject(process.env.TOKEN) value: unknown) {} }
        @Module({ imports: [discover(), Missing], providers: [Unsure, Dynamic, ...discover()] })
        export class AppModule {}`),
    }).audit();
    expect(messagesOf(report, 'unfollowed').sort()).toEqual([
      'Dynamic injects process.env.TOKEN, a computed token.',
      'Hidden is in no module that could be followed.',
      'The module Missing is computed.',
      'The module discover() is computed.',
      'The provider discover() is computed.',
      'The scope of Unsure is computed.',
    ]);
  });

  it('includes packages that have request scope inside, or are not installed', () => {
    const installed = (name: string, code: string) => ({
      [`node_modules/${name}/package.json`]: '{}',
      [`node_modules/${name}/dist/index.js`]: code,
    });
    const report = app(
      `import { A } from 'scoped'; import { B } from 'plain'; import { C } from 'absent';`,
      {
        imports: 'A.forRoot(), B, C',
        files: {
          ...installed('scoped', 'Injectable({ scope: common_1.Scope.REQUEST })'),
          ...installed('plain', 'HttpStatus.BAD_REQUEST'),
        },
      },
    ).audit();
    expect(subjectsOf(messagesOf(report))).toEqual(['scoped', 'absent']);
  });

  it('does not include the decorators of TypeORM, whose tokens are classes', () => {
    const report = app(
      `import { getEntityManagerToken, InjectDataSource, InjectRepository } from '@nestjs/typeorm';
      import { DataSource, EntityManager, Repository } from 'typeorm';
      @Injectable({ scope: Scope.REQUEST }) class Cats extends Repository<object> {}
      @Injectable() class Shelter { constructor(@InjectRepository(Cats) cats: Cats) {} }
      @Injectable() class Users { constructor(@InjectDataSource() source: DataSource) {} }
      @Injectable() class Orders { constructor(manager: EntityManager) {} }
      @Injectable() class Archive { constructor(@InjectDataSource('old') source: DataSource) {} }`,
      {
        more: `{ provide: DataSource, inject: [REQUEST], useFactory: () => ({}) },
          { provide: getEntityManagerToken(), inject: [REQUEST], useFactory: () => ({}) }`,
      },
    ).audit();
    expect(namesIn(report)).toEqual(expect.arrayContaining(['Orders', 'Shelter', 'Users']));
    expect(namesIn(report)).not.toContain('Archive');
  });

  it("does not include a Mongoose model's async factory, which drags only that model's users", () => {
    const report = app(
      `import { InjectModel, MongooseModule } from '@nestjs/mongoose';
      @Injectable() class Cats { constructor(@InjectModel('Cat') model: unknown) {} }
      @Injectable() class Dogs { constructor(@InjectModel('Dog') model: unknown) {} }`,
      {
        imports: `MongooseModule.forFeatureAsync([{ name: 'Cat', inject: [REQUEST] }, { name: 'Dog' }])`,
      },
    ).audit();
    expect(namesIn(report)).toEqual(['Cats', 'The model Cat']);
    expect(report.findings).toEqual([]);
  });
});
