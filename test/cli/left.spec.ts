import { describe, expect, it } from 'vitest';
import { app, namesIn, project, TENANT, withImports } from './support/project.js';

const USER = '@Injectable() class User { constructor(private tenant: Tenant) {} }';
const injecting = (decorator: string, name: string, body: string, more = '') =>
  `${decorator} class ${name} { constructor(private tenant: Tenant${more}) {} ${body} }`;

interface Case {
  code: string;
  more?: string;
  imports?: string;
  /** What is still per-request afterwards. */
  left: string[];
  reason: string;
}

const TREE = ['Tenant', 'User'];

const cases: Record<string, Case> = {
  'a controller with state, alone': {
    code: injecting(`@Controller('a')`, 'Form', 'step = 0; next() { this.step++; }'),
    left: ['Form'],
    reason: 'A controller cannot be a bean.',
  },
  'a job that would start to run, and what injects it': {
    code: `import { Cron } from '@nestjs/schedule';
      ${injecting('@Injectable()', 'Job', `@Cron('* * * * *') run() {}`)}
      @Injectable() class Admin { constructor(job: Job) {} }`,
    left: ['Job', 'Admin'],
    reason: 'Job.run() never runs.',
  },
  'a factory that gives a primitive': {
    code: '',
    more: `{ provide: 'ID', inject: [Tenant], useFactory: (tenant: Tenant) => tenant.id }`,
    left: ['ID'],
    reason: 'can give string',
  },
  'a class that gets a new transient provider for each request': {
    code: `@Injectable({ scope: Scope.TRANSIENT }) class Batch { rows: string[] = []; }
      ${injecting('@Injectable()', 'Import', '', ', private batch: Batch')}`,
    left: ['Import'],
    reason: 'gets a new Batch for each request',
  },
  'a class that writes to a transient provider behind another': {
    code: `@Injectable({ scope: Scope.TRANSIENT }) class Label { user?: string; }
      @Injectable({ scope: Scope.TRANSIENT }) class Log { constructor(readonly label: Label) {} }
      ${injecting('@Injectable()', 'Import', 'run() { this.log.label.user = this.tenant.id; }', ', private log: Log')}`,
    left: ['Import'],
    reason: 'gets a new Label for each request',
  },
  'all that keeps a class from becoming durable': {
    code: `@Injectable({ scope: Scope.REQUEST, durable: true }) class Pool {}
      ${injecting('@Injectable()', 'Cart', 'items = [];', ', pool: Pool')}`,
    left: ['Pool', 'Cart', ...TREE],
    reason: 'Cart would become durable',
  },
  'a factory whose definition also makes a singleton': {
    code: `const repo = (name: string, source: any) =>
      ({ provide: name, inject: [source], useFactory: (given: object) => ({ given }) });`,
    more: `repo('ORDERS', Tenant), repo('PLANS', 'MAIN'), { provide: 'MAIN', useValue: {} }`,
    left: ['ORDERS', ...TREE],
    reason: 'also makes the singleton PLANS',
  },
  'a global filter, which Nest leaves out for a 404': {
    code: '@Catch() class All { catch() {} }',
    more: '{ provide: APP_FILTER, useClass: All, scope: Scope.REQUEST }',
    left: ['All'],
    reason: 'errors outside routes',
  },
  'all that a script resolves': {
    code: `declare function getApp(): any;
      async function seed() { return (await getApp()).select(AppModule).resolve(User); }`,
    left: TREE,
    reason: 'in a context of its own',
  },
  'a logger with INQUIRER': {
    code: injecting(
      '@Injectable({ scope: Scope.TRANSIENT })',
      'Log',
      '',
      ', @Inject(INQUIRER) o: object',
    ),
    left: ['Log', ...TREE],
    reason: 'injects INQUIRER',
  },
  'a durable provider': {
    code: '@Injectable({ scope: Scope.REQUEST, durable: true }) class Pool {}',
    left: ['Pool'],
    reason: 'keyedScope()',
  },
  "all that a queue's processor injects": {
    code: `import { Processor } from '@nestjs/bullmq';\n${injecting(`@Processor('a')`, 'Worker', '')}`,
    left: ['Worker', ...TREE],
    reason: '@Processor',
  },
  'all that is resolved in a context of its own': {
    code: `@Injectable() class Jobs { constructor(private ref: ModuleRef) {} run() { return this.ref.resolve(User); } }`,
    left: TREE,
    reason: 'in a context of its own',
  },
  'a provider that is a key of a map': {
    code: injecting(
      '@Injectable()',
      'Memo',
      'run(map: WeakMap<object, 1>) { return map.get(this.tenant); }',
    ),
    left: ['Memo', ...TREE],
    reason: 'goes by the identity',
  },
  'a provider that a stored callback uses': {
    code: injecting(
      '@Injectable()',
      'Feed',
      `run(bus: any) { bus.on('a', () => this.tenant.id); }`,
    ),
    left: ['Feed', ...TREE],
    reason: 'may call it from another request',
  },
  'a provider that a method given as a callback uses': {
    code: injecting(
      '@Injectable()',
      'Feed',
      `read = () => this.tenant.id; run(bus: any) { bus.on('a', this.read); }`,
    ),
    left: ['Feed', ...TREE],
    reason: 'may call it from another request',
  },
  'a provider that is given out, and then compared': {
    code: `${injecting('@Injectable()', 'Holder', 'current() { return this.tenant; }')}
      @Injectable() class Memo { constructor(private holder: Holder) {} same(a: object) { return this.holder.current() === a; } }`,
    left: ['Holder', 'Memo', ...TREE],
    reason: 'goes by the identity',
  },
  'a class that stores itself': {
    code: `const all: object[] = [];\n${injecting('@Injectable()', 'Watcher', 'watch() { all.push(this); }')}`,
    left: ['Watcher', ...TREE],
    reason: 'where other requests may call it',
  },
  'an async factory that a guard needs': {
    code: `@Injectable() class Guard { constructor(@Inject('DB') db: object) {} canActivate() {} }`,
    more: `{ provide: 'DB', scope: Scope.REQUEST, useFactory: async () => ({}) }`,
    left: ['DB', 'Guard'],
    reason: 'DB is async',
  },
  'a global guard that would run before another': {
    code: 'class First {} class Second {}',
    more: `{ provide: APP_GUARD, useClass: First, scope: Scope.REQUEST }, { provide: APP_GUARD, useClass: Second }`,
    left: ['First'],
    reason: 'would change its place',
  },
  'a global guard with state': {
    code: 'class Limit { calls = 0; canActivate() { return ++this.calls < 2; } }',
    more: '{ provide: APP_GUARD, useClass: Limit, scope: Scope.REQUEST }',
    left: ['Limit'],
    reason: 'A global enhancer is not made a bean.',
  },
  'a class with a disposer that Nest never ran': {
    code: injecting('@Injectable()', 'Lease', 'rows = []; [Symbol.dispose]() {}'),
    left: ['Lease'],
    reason: 'hook or disposer',
  },
  'a parent whose scope a singleton would inherit': {
    code: '@Injectable() class Defaults extends Tenant {}',
    left: TREE,
    reason: 'would also apply to the singleton Defaults',
  },
  'a scope in a combined decorator': {
    code: `const Scoped = () => applyDecorators(Injectable({ scope: Scope.REQUEST }));\n@Scoped() class Own {}`,
    left: ['Own'],
    reason: 'combined decorator',
  },
  "un-awaited work, where the module's options cannot be edited": {
    code: injecting('@Injectable()', 'Late', 'run() { void this.tenant.load(); }'),
    imports: `ScopeModule.forRoot({ lateAccess: 'throw' })`,
    left: ['Late', ...TREE],
    reason: 'does not await',
  },
  'a class that injects a computed token': {
    code: injecting('@Injectable()', 'Plugin', '', ', @Inject(process.env.A) a: unknown'),
    left: ['Plugin'],
    reason: 'injects a computed token',
  },
};

describe('migrate makes a bean of a class whose state', () => {
  it.each([
    ['is the default of a parameter', ', @Optional() private seen = new Set()', '', ''],
    ['is in a public field', '', `role = 'guest';`, ''],
    ['is in a public list', '', `readonly roles = ['guest'];`, ''],
    ['is assigned by another class', '', '', `Object.assign(this.subject, { a: 1 });`],
    ['is in a closure', '', 'private next = counter();', ''],
    ['is a serial number', '', 'private id = ++serial;', ''],
    ['is what a counter stood at', '', 'private id = serial;', ''],
    ['is kept by a decorator', '', '@Memoize() total() {}', ''],
  ])('%s', (_name, parameter, body, use) => {
    const subject = app(`let serial = 0;
${TENANT}${injecting('@Injectable()', 'Subject', body, parameter)}
      @Injectable() class Other { constructor(private subject: Subject) {} run(map: any) { ${use} } }`);
    subject.migrate();
    expect(subject.read()).toMatch(
      /@RequestScope\(.*\) class Subject[^]*@Injectable\(\) class Other/,
    );
  });
});

describe("migrate leaves on Nest's scope, with the reason", () => {
  it.each(Object.entries(cases))('%s', (_name, { code, left, reason, ...options }) => {
    const subject = app(`${TENANT}${USER}\n${code}`, options);
    expect(subject.migrate()).toContain(reason);
    expect(namesIn(subject.audit())).toEqual(left.toSorted());
    expect(subject.migrate()).toContain('There is nothing to change.');
  });

  it('a class with state that only a computed module can list', () => {
    const subject = project({
      'src/app.ts': withImports(`${TENANT}declare function plugins(): any;
        @Injectable() export class Plugin { rows = []; constructor(tenant: Tenant) {} }
        @Module({ imports: plugins(), providers: [Tenant] }) export class AppModule {}`),
    });
    expect(subject.migrate()).toMatch(
      /in no module that could be followed[^]*plugins\(\) is computed/,
    );
    expect(subject.read()).toContain('@Injectable({ scope: Scope.REQUEST }) export class Plugin');
  });

  it('everything in a library, which has no root module', () => {
    const subject = project({
      'src/main.ts': undefined,
      'src/app.ts': withImports(
        `${TENANT}@Module({ providers: [Tenant] }) export class Tenancy {}`,
      ),
    });
    expect(subject.migrate()).toMatch(/No NestFactory.create\(\)[^]*nothing to change/);
  });
});
