import { execFileSync } from 'node:child_process';
import { chmodSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { app, project, TENANT, withImports } from './support/project.js';

const ROOT = `import { Module } from '@nestjs/common';
import { Tenant } from './tenant';

@Module({
  // The order matters.
  providers: [Tenant],
})
export class AppModule {}
`;

const BEFORE = `// Licence.
import {
  Inject, // for the request
  Injectable,
  Scope,
} from "@nestjs/common"
import { REQUEST } from "@nestjs/core"

/** The tenant. */
@Injectable({ scope: Scope.REQUEST })
export class Tenant {
\tid:   string // déjà vu
\tconstructor(@Inject(REQUEST) request: any) { this.id = request.url }
}`;

const AFTER = `// Licence.
import {
  Inject, // for the request
} from "@nestjs/common"
import { REQUEST } from "@nestjs/core"
import { RequestScope } from "nestjs-spring-scopes"

/** The tenant. */
@RequestScope({ eager: "injected" })
export class Tenant {
\tid:   string // déjà vu
\tconstructor(@Inject(REQUEST) request: any) { this.id = request.url }
}`;

const tenantProject = (tenant: string | Buffer = BEFORE) =>
  project({ 'src/app.ts': ROOT, 'src/tenant.ts': tenant });

const git = (cwd: string, ...args: string[]) =>
  execFileSync('git', ['-c', 'user.name=Test', '-c', 'user.email=test@example.com', ...args], {
    cwd,
    stdio: 'pipe',
  });

describe('the edits of migrate', () => {
  it('keep formatting, quotes and comments, and a second run changes nothing', () => {
    const subject = tenantProject();
    expect(subject.migrate()).toContain('Changed 2 files.');
    expect(subject.read('src/tenant.ts')).toBe(AFTER);
    expect(subject.read()).toContain(`@Module({
  imports: [ScopeModule.forRoot({ lateAccess: 'allow' })],
  // The order matters.
  providers: [Tenant],`);
    expect(subject.migrate()).toContain('There is nothing to change.');
  });

  it.each([
    [
      'CRLF and a byte-order mark',
      (text: string) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`),
    ],
    ['UTF-16', (text: string) => Buffer.from(`\uFEFF${text}`, 'utf16le')],
  ])('keep %s, and the mode of the file', (_name, encode) => {
    const subject = tenantProject(encode(BEFORE));
    const path = join(subject.root, 'src/tenant.ts');
    chmodSync(path, 0o750);
    subject.migrate();
    expect(readFileSync(path)).toEqual(encode(AFTER));
    expect(statSync(path).mode & 0o777).toBe(0o750);
  });

  it('give a controller the proxy of the request, and drop the imports that it no longer needs', () => {
    const subject = project({
      'src/app.ts': ROOT.replace('providers', 'controllers'),
      'src/tenant.ts': `import { Scope, Inject, Controller } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
@Controller({ path: 'a', scope: Scope.REQUEST }) export class Tenant {
  constructor(@Inject(REQUEST) private request: any) {}
  id() { return this.request.url; }
}`,
    });
    subject.migrate();
    expect(subject.read('src/tenant.ts')).toBe(`import { Controller } from '@nestjs/common';
import { InjectRequest } from 'nestjs-spring-scopes';
@Controller({ path: 'a' }) export class Tenant {
  constructor(@InjectRequest() private request: any) {}
  id() { return this.request.url; }
}`);
  });

  it('wrap a factory, with the options that keep its behaviour', () => {
    const subject = app(
      `class Db {}
const db = {
  provide: 'DB',
  scope: Scope.REQUEST, // one each
  useFactory: async request => new Db(),
  inject: [REQUEST],
};`,
      { more: `db, { provide: 'LOG', inject: ['DB'], useFactory(db) { return () => db; } }` },
    );
    subject.migrate();
    expect(subject.read()).toContain(`const db = scopedProvider({
  provide: 'DB',
  scope: 'request',
  eager: 'injected',
  dispose: false, // one each
  useFactory: async (request: any) => new Db(),
  inject: [REQUEST],
});`);
    expect(subject.read()).toContain(`dispose: false, callable: true, useFactory(db: any) {`);
  });

  it('avoid a name that the file already uses', () => {
    const subject = tenantProject(`import * as nest from '@nestjs/common';
type RequestScope = 'read' | 'write';
@nest.Injectable({ scope: nest.Scope.REQUEST }) export class Tenant { scope?: RequestScope; }`);
    subject.migrate();
    expect(subject.read('src/tenant.ts')).toMatch(
      /import { RequestScope as SpringRequestScope } from[^]*@SpringRequestScope\(\) export/,
    );
  });

  it.each([
    ['imports: []', `imports: [ScopeModule.forRoot({ lateAccess: 'allow' })]`],
    ['imports', `imports: [ScopeModule.forRoot({ lateAccess: 'allow' }), ...imports]`],
    ['imports: [ScopeModule.forRoot()]', `imports: [ScopeModule.forRoot({ lateAccess: 'allow' })]`],
    ['imports: [ScopeModule.forRoot({ body: false })]', `({ lateAccess: 'allow', body: false })]`],
  ])('set up the module once, given %s', (before, after) => {
    const code = `${TENANT}const imports = []; @Module({ ${before}, providers: [Tenant] }) export class AppModule {}`;
    const subject = project({ 'src/app.ts': withImports(code) });
    subject.migrate();
    expect(subject.read()).toContain(after);
    expect(subject.read().match(/forRoot/g)).toHaveLength(1);
  });

  it('adapt testing modules, and list those whose beans need a context', () => {
    const test = (metadata: string) => `import { Test } from '@nestjs/testing';
import { AppModule } from '../src/app';
import { Tenant } from '../src/tenant';
beforeEach(() => Test.createTestingModule(${metadata}).compile());`;
    const subject = project({
      'tsconfig.json': JSON.stringify({
        compilerOptions: { lib: ['es2022'], types: [] },
        include: ['src'],
      }),
      'src/app.ts': ROOT,
      'src/tenant.ts': BEFORE,
      'test/unit.spec.ts': test('{ providers: [Tenant] }'),
      'test/feature.spec.ts': test('{ imports: [{ module: class {}, providers: [Tenant] }] }'),
      'test/mocked.spec.ts': test('{ providers: [{ provide: Tenant, useValue: {} }] }'),
      'test/whole.e2e-spec.ts': test('{ imports: [AppModule] }'),
    });
    expect(subject.migrate()).toMatch(/Tests to check.*\n {2}test\/feature.spec.ts:4\n\n/);
    expect(subject.read('test/feature.spec.ts')).toContain('{ imports: [ScopeModule.forRoot(');
    expect(subject.read('test/unit.spec.ts')).toContain(
      '({ providers: [{ provide: Tenant, useClass: Tenant }] })',
    );
    expect(subject.read('test/mocked.spec.ts')).not.toContain('ScopeModule');
    expect(subject.read('test/whole.e2e-spec.ts')).not.toContain('ScopeModule');
  });
});

describe('what migrate writes', () => {
  it('is nothing with --dry-run, whose diff git applies with the same result', () => {
    const crlf = (text: string) => `\uFEFF${text.replaceAll('\n', '\r\n')}`;
    const subject = tenantProject(crlf(BEFORE));
    const { stdout, stderr } = subject.command(['migrate', '--dry-run']);
    expect(stderr).toContain('Would change 2 files.');
    expect(subject.read()).toBe(ROOT);
    subject.write('move.diff', stdout);
    git(subject.root, 'apply', 'move.diff');
    const twin = tenantProject();
    twin.migrate();
    expect(subject.read('src/tenant.ts')).toBe(crlf(AFTER));
    expect(subject.read()).toBe(twin.read());
  });

  it('is nothing in a dirty git tree, unless it is told', () => {
    const subject = tenantProject();
    git(subject.root, 'init');
    git(subject.root, 'add', '.');
    git(subject.root, 'commit', '-m', 'Start');
    subject.write('notes.txt', 'unsaved');
    expect(() => subject.migrate()).toThrow(/not committed[^]*notes.txt[^]*--allow-dirty/);
    expect(subject.read()).toBe(ROOT);
    expect(subject.migrate('--allow-dirty')).toContain('Changed 2 files.');
    expect(subject.migrate()).toContain('There is nothing to change.');
  });

  it('is no file at all, if one cannot be written', () => {
    const subject = tenantProject();
    subject.write('src/tenant.ts.migrating/in-the-way', '');
    expect(() => subject.migrate()).toThrow(/none was changed.*tenant\.ts/);
    expect([subject.read(), subject.read('src/tenant.ts')]).toEqual([ROOT, BEFORE]);
    expect(readdirSync(join(subject.root, 'src'))).not.toContain('app.ts.migrating');
  });

  it.each([
    [
      'is not UTF-8',
      'src/tenant.ts',
      Buffer.from(BEFORE, 'latin1'),
      /tenant.ts is not valid UTF-8/,
    ],
    ['cannot be parsed', 'src/bad.ts', '\nclass {{', /cannot be parsed[^]*src\/bad.ts:2/],
    [
      'asks for too old a Nest',
      'package.json',
      '{"dependencies":{"@nestjs/core":"^8.0.0"}}',
      /Upgrade Nest/,
    ],
  ])('is nothing if a file %s', (_name, path, content, message) => {
    const subject = tenantProject();
    subject.write(path, content);
    expect(() => subject.migrate()).toThrow(message);
    expect(subject.read()).toBe(ROOT);
  });
});
