import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { findPackage } from '../../src/cli/project/typescript.js';
import * as support from './support/project.js';
import { app, checkout, namesIn, project, TENANT, withImports } from './support/project.js';

const SHOP = `${TENANT}
@Injectable() class Orders { rows = []; constructor(tenant: Tenant) {} }
@Controller('orders') class Api { constructor(orders: Orders) {} @Get(':id') one() {} @Post() add() {} }
@Injectable() class Caller { constructor(@Inject(REQUEST) request: unknown) {} }
@Controller() class Health { @Get('health') up() {} }`;

const config = (more: object = {}, options: object = {}) =>
  JSON.stringify({ compilerOptions: { ...support.compilerOptions, ...options }, ...more });

describe('audit', () => {
  it('prints the trees and findings with file and line, and then the summary', () => {
    expect(app(SHOP).command(['audit'])).toEqual({
      code: 0,
      stderr: '',
      stdout: `Tenant  src/app.ts:5  Scope.REQUEST: 3 classes, 2 routes
└─ Orders  src/app.ts:7
   └─ Api  src/app.ts:8
        GET /orders/:id  src/app.ts:8
        POST /orders  src/app.ts:8

Caller  src/app.ts:9  injects REQUEST: 1 class, 0 routes

To check in a move, and after it
  src/app.ts:7  Orders keeps state in this.rows: [].
  Fix: Give the class @RequestScope(), unless all requests may share that state.

2 providers make 4 classes and 2 routes per-request.
The project has 5 classes and 3 routes, in 2 files.

  3 classes, 2 routes  Tenant  src/app.ts:5
  1 class, 0 routes    Caller  src/app.ts:9

To check in a move, and after it: 1
  state in a field: 1
To see a move: npx nestjs-spring-scopes migrate --dry-run
`,
    });
  });

  it('exits with 1 under --strict only if it finds something', () => {
    expect(app(SHOP).command(['audit', '--strict']).code).toBe(1);
    expect(app('', { imports: 'computed()' }).command(['audit', '--strict']).code).toBe(1);
    const clean = app('@Injectable() class A {}').command(['audit', '--strict']);
    expect(clean).toMatchObject({ code: 0, stdout: expect.stringContaining('No provider has') });
  });

  it("colours only a terminal, and passes on none of the source's control characters", () => {
    const more = `{ provide: '\\u001b[2Jx', inject: [REQUEST], useFactory: () => ({}) }`;
    const subject = app('', { more });
    const print = (options: object) => subject.command(['audit'], options).stdout;
    expect(print({ isTTY: true })).toContain('\u001B[1m\\u001b[2Jx');
    expect(print({ isTTY: true, env: { NO_COLOR: '1' } })).not.toContain('\u001B');
    expect(print({})).not.toContain('\u001B');
  });

  it('shows progress on a large project, and still fits its summary on one screen', () => {
    const files: support.Files = {};
    for (let n = 0; n < 1100; n++) {
      const previous = n % 100 > 0 ? `import { S${n - 1}, M${n - 1} } from './s${n - 1}';` : '';
      files[`src/s${n}.ts`] = withImports(`${previous}
        @Injectable() export class S${n} { rows = []; onModuleInit() {}
          constructor(${previous ? `s: S${n - 1}` : '@Inject(REQUEST) r: unknown'}) {} }
        @Module({ imports: [${previous && `M${n - 1}`}], providers: [S${n}], exports: [S${n}] }) export class M${n} {}`);
    }
    const subject = project({ ...files, 'src/main.ts': undefined });
    const { stdout, stderr } = subject.command(['audit', '--summary']);
    expect(stderr).toContain('Following the modules in 1100 files');
    expect(stdout).toContain('11 providers make 1,100 classes');
    expect(stdout.split('\n').length).toBeLessThan(24);
  });

  it('reads ES modules, and a project with type errors', () => {
    const subject = project({
      'package.json': '{ "type": "module" }',
      'tsconfig.json': config({}, { module: 'nodenext', moduleResolution: 'nodenext' }),
      'src/main.ts': `import { NestFactory } from '@nestjs/core';
        const { AppModule } = await import('./app.js');
        const wrong: number = await NestFactory.create(AppModule).nothing();`,
      'src/tenant.ts': withImports(`${TENANT}export { Tenant };`),
      'src/app.ts': withImports(`import { Tenant } from './tenant.js';
        @Module({ providers: [Tenant] }) export class AppModule extends Unknown {}`),
    });
    expect(namesIn(subject.audit())).toEqual(['Tenant']);
  });

  it('names a file that cannot be parsed, and reads the rest', () => {
    const report = app(SHOP, { files: { 'src/bad.ts': '\n\nconst = ;' } }).audit();
    const message = expect.stringContaining('cannot be parsed');
    expect(report.findings.at(-1)).toMatchObject({ file: 'src/bad.ts', line: 3, message });
    expect(report.totals.classes).toBe(4);
  });
});

describe('a monorepo', () => {
  const application = (name: string, body: string) => ({
    [`apps/${name}/tsconfig.app.json`]: JSON.stringify({
      extends: '../../tsconfig.base.json',
      include: ['src'],
    }),
    [`apps/${name}/src/main.ts`]: support.MAIN,
    [`apps/${name}/src/app.ts`]: withImports(`import { Tenant } from '@lib/tenant';
      @Injectable() class ${name} { constructor(tenant: Tenant) {} ${body} }
      @Module({ providers: [Tenant, ${name}] }) export class AppModule {}`),
  });
  const files = {
    'tsconfig.json': undefined,
    'src/main.ts': undefined,
    'tsconfig.base.json': config({}, { paths: { '@lib/*': ['./libs/*'] } }),
    'libs/tenant.ts': withImports(`${TENANT}export { Tenant };`),
    ...application('Shop', ''),
    ...application('Admin', 'rows = [];'),
  };
  const projects = { a: { root: 'apps/Shop' }, b: { root: 'apps/Admin' } };

  it.each([
    ["Nest's", { 'nest-cli.json': JSON.stringify({ monorepo: true, projects }) }],
    ["Nx's", {}],
  ])('of %s kind is read and moved as a whole', (_kind, more) => {
    const subject = project({ ...files, ...more });
    expect(namesIn(subject.audit())).toEqual(['Admin', 'Shop', 'Tenant']);
    subject.migrate();
    expect(subject.read('apps/Admin/src/app.ts')).toMatch(
      /@RequestScope\(\) class Admin[^]*forRoot/,
    );
    expect(subject.read('apps/Shop/src/app.ts')).toMatch(/@Injectable\(\) class Shop[^]*forRoot/);
  });

  it("follows each application's imports by its own tsconfig", () => {
    const own = (name: string, scope: string) => ({
      [`apps/${name}/tsconfig.json`]: config({}, { paths: { '@/*': ['./src/*'] } }),
      [`apps/${name}/src/main.ts`]: support.MAIN,
      [`apps/${name}/src/source.ts`]: withImports(`@Injectable(${scope}) export class Source {}`),
      [`apps/${name}/src/app.ts`]: withImports(`import { Source } from '@/source';
        @Injectable() class ${name} { constructor(source: Source) {} }
        @Module({ providers: [Source, ${name}] }) export class AppModule {}`),
    });
    const subject = project({
      'tsconfig.json': undefined,
      'src/main.ts': undefined,
      ...own('Api', ''),
      ...own('Worker', '{ scope: Scope.REQUEST }'),
    });
    expect(namesIn(subject.audit())).toEqual(['Source', 'Worker']);
  });

  it('is audited in part with --project, but a shared library is not moved that way', () => {
    const subject = project(files);
    expect(namesIn(subject.audit('--project', 'apps/Shop'))).toEqual(['Shop', 'Tenant']);
    expect(() => subject.migrate('--project', 'apps/Shop')).toThrow(/Admin.*may use it too/);
    expect(subject.command(['migrate'], { cwd: 'apps/Shop' }).stderr).toContain('may use it too');
  });
});

describe('the command', () => {
  it('prints its help and its version', () => {
    const { command } = project({});
    expect(command(['--help'])).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('Exit codes'),
    });
    expect(command(['--version']).stdout).toMatch(/^\d+\.\d+\.\d+/);
  });

  it.each<[string[], support.Files, string]>([
    [[], {}, 'Choose audit or migrate.'],
    [['move'], {}, 'There is no command "move".'],
    [['audit', '--jsn'], {}, "Unknown option '--jsn'"],
    [['audit', '--html'], {}, 'argument missing'],
    [['migrate', '--strict'], {}, '--strict is an option of audit'],
    [['audit'], { 'tsconfig.json': undefined }, 'There is no tsconfig.json in'],
    [['audit', '-p', 'none.json'], {}, 'There is no tsconfig at'],
    [['audit'], { 'tsconfig.json': '{ "compilerOptions": ' }, 'tsconfig.json cannot be read'],
    [['audit'], { 'tsconfig.json': config({ include: ['none'] }) }, 'includes no source file'],
    [['audit'], { 'src/main.ts': 'export {};' }, 'Found no Nest module'],
    [
      ['audit', '--html', 'src'],
      { 'src/app.ts': withImports('@Module({}) class A {}') },
      'cannot be written',
    ],
  ])('exits with 2 and says why, given %j', (args, files, message) => {
    const result = project(files).command(args);
    expect(result).toEqual({ code: 2, stdout: '', stderr: expect.stringContaining(message) });
  });
});

describe('the TypeScript that reads the project', () => {
  const SEVEN = { 'node_modules/typescript/package.json': '{ "version": "7.0.0" }' };

  it('is refused with advice, if there is none of use', () => {
    const subject = app(SHOP, { files: SEVEN });
    const { code, stderr } = subject.command(['audit'], { home: subject.root });
    expect(code).toBe(2);
    expect(stderr).toMatch(/4\.9, 5 or 6[^]*is version 7\.0\.0[^]*npm install[^]*--typescript/);
  });

  it("may be named, or be the one of Nest's CLI, or be on the PATH", () => {
    const subject = app(SHOP, { files: SEVEN });
    const codeOf = (args: string[], env = {}) =>
      subject.command(['audit', ...args], { home: subject.root, env }).code;
    expect(codeOf(['--typescript', findPackage('typescript', checkout)!])).toBe(0);
    expect(codeOf([], { PATH: join(checkout, 'node_modules/.bin') })).toBe(0);
    mkdirSync(join(subject.root, 'node_modules/@nestjs'));
    symlinkSync(
      findPackage('@nestjs/cli', checkout)!,
      join(subject.root, 'node_modules/@nestjs/cli'),
    );
    expect(codeOf([])).toBe(0);
  });
});
