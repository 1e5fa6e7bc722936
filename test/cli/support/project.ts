import { mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { onTestFinished } from 'vitest';
import type { Report } from '../../../src/cli/report/report.js';
import { run } from '../../../src/cli/run.js';

export type Files = Record<string, string | Buffer | undefined>;

export const checkout = resolve(import.meta.dirname, '../../..');

/** The folder of a TypeScript for the command to read with, in place of this repository's. */
const OTHER_COMPILER = process.env.AUDIT_TYPESCRIPT && resolve(process.env.AUDIT_TYPESCRIPT);

export const compilerOptions = {
  module: 'commonjs',
  target: 'es2022',
  lib: ['es2022'],
  types: [],
  strict: true,
  strictPropertyInitialization: false,
  skipLibCheck: true,
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
};

const PACKAGES = {
  '@nestjs/common': `applyDecorators Body Catch ConfigurableModuleBuilder Controller forwardRef Get Global
    Inject Injectable Logger mixin Module Optional Param ParseArrayPipe Post Query Scope SetMetadata Sse
    UseFilters UseGuards UseInterceptors BadRequestException UnauthorizedException`,
  '@nestjs/core':
    'APP_FILTER APP_GUARD APP_INTERCEPTOR ContextIdFactory INQUIRER ModuleRef REQUEST',
  'nestjs-spring-scopes': `BodyType bindToScope fromUser InjectRequest InjectValue RequestScope
    runInBackground ScopeModule scopedProvider`,
};

/** The code, after imports of the names from Nest and this package that it uses. */
export function withImports(code: string) {
  const imports = Object.entries(PACKAGES).flatMap(([from, names]) => {
    const used = names.split(/\s+/).filter((name) => new RegExp(`\\b${name}\\b`).test(code));
    return used.length > 0 ? `import { ${used.join(', ')} } from '${from}';\n` : [];
  });
  return imports.join('') + code;
}

export const MAIN = `import { NestFactory } from '@nestjs/core';
import { AppModule } from './app';
void NestFactory.create(AppModule);
`;

/** Writes a project to a temporary folder, with no node_modules unless `installed` is set. */
export function project(files: Files, { installed = false } = {}) {
  const root = realpathSync(mkdtempSync(join(tmpdir(), 'scopes-cli-')));
  onTestFinished(() => rmSync(root, { recursive: true, force: true }));
  const write = (path: string, content: string | Buffer) => {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), content);
  };
  const all = {
    'tsconfig.json': JSON.stringify({ compilerOptions }),
    'src/main.ts': MAIN,
    ...files,
  };
  for (const [path, content] of Object.entries(all))
    if (content !== undefined) write(path, content);
  if (installed) symlinkSync(join(checkout, 'node_modules'), join(root, 'node_modules'));

  function command(args: string[], { isTTY = false, env = {}, home = checkout, cwd = '.' } = {}) {
    const result = { stdout: '', stderr: '', code: -1 };
    const to = (name: 'stdout' | 'stderr') => ({
      isTTY,
      write: (text: string) => (result[name] += text),
    });
    const streams = { stdout: to('stdout'), stderr: to('stderr') };
    const compiler = OTHER_COMPILER && home === checkout ? ['--typescript', OTHER_COMPILER] : [];
    result.code = run([...compiler, ...args], { cwd: join(root, cwd), env, home, ...streams });
    return result;
  }

  function audit(...args: string[]): Report {
    const { code, stdout, stderr } = command(['audit', '--json', ...args]);
    if (code !== 0) throw new Error(stderr);
    return JSON.parse(stdout);
  }

  function migrate(...args: string[]) {
    const { code, stdout, stderr } = command(['migrate', ...args]);
    if (code !== 0) throw new Error(stderr);
    return stdout;
  }

  const read = (path = 'src/app.ts') => readFileSync(join(root, path), 'utf8');
  return { root, write, read, command, audit, migrate };
}

/** A project of one file, whose root module lists every decorated class in it, and `more` providers. */
export function app(code: string, { more = '', imports = '', files = {} as Files } = {}) {
  const classes = [...code.matchAll(/^\s*(@\w+)[^]*?(?<!abstract )class (\w+)/gm)];
  const isController = ([, decorator]: RegExpMatchArray) => decorator === '@Controller';
  const controllers = classes.filter(isController).map((match) => match[2]);
  const providers = classes.filter((each) => !isController(each)).map((match) => match[2]);
  const root = `@Module({ imports: [${imports}], controllers: [${controllers.join(', ')}], providers: [${[...providers, more].join(', ')}] })
export class AppModule {}
`;
  return project({ 'src/app.ts': withImports(`${code}\n${root}`), ...files });
}

export const namesIn = ({ providers }: Report) => providers.map(({ name }) => name).sort();

export const messagesOf = ({ findings }: Report, kind?: string) =>
  findings.filter((each) => !kind || each.kind === kind).map(({ message }) => message);

/** A request-scoped class with state, which a move makes a bean. */
export const TENANT = `
@Injectable({ scope: Scope.REQUEST })
class Tenant { id = ''; set(id: string) { this.id = id; } async load() { return this.id; } }
`;
