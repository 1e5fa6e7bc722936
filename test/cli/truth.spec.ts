import { describe, expect, it } from 'vitest';
import { perRequestIn, start } from './support/load.js';
import {
  app,
  compilerOptions,
  messagesOf,
  namesIn,
  project,
  withImports,
} from './support/project.js';

const SOURCE = `@Injectable({ scope: Scope.REQUEST }) export class Source {}\n`;

/** Boots the project, and holds the audit to what Nest's injector did. */
async function expectTruth(subject: ReturnType<typeof project>, expected: string[]) {
  const { app } = await start(subject.root);
  const report = subject.audit();
  expect(perRequestIn(app)).toEqual(expected.toSorted());
  expect(namesIn(report)).toEqual(perRequestIn(app));
  expect(messagesOf(report, 'unfollowed')).toEqual([]);
}

const whole = (code: string) => project({ 'src/app.ts': withImports(code) });

describe("the audit calls per-request exactly what Nest's injector does", () => {
  it('through constructors, properties, REQUEST and transient providers', async () => {
    const subject = app(`${SOURCE}
      @Injectable() class ByConstructor { constructor(source: Source) {} }
      @Injectable() class ByProperty { @Inject() source: Source; }
      @Injectable() class ByRequest { constructor(@Inject(REQUEST) request: unknown) {} }
      @Injectable({ scope: Scope.TRANSIENT }) class Between { constructor(source: Source) {} }
      @Injectable({ scope: Scope.TRANSIENT }) class Harmless {}
      @Injectable() class Far { constructor(between: Between) {} }
      @Injectable() class Untouched { constructor(harmless: Harmless, @Optional() @Inject('NONE') none: Source) {} }
      @Controller({ path: 'own', scope: Scope.REQUEST }) class Own {}
      @Controller('plain') class Plain { constructor(untouched: Untouched) {} }`);
    const expected = [
      'Source',
      'ByConstructor',
      'ByProperty',
      'ByRequest',
      'Between',
      'Far',
      'Own',
    ];
    await expectTruth(subject, expected);
  });

  it('through string, symbol, enum and abstract tokens, factories and aliases', async () => {
    const subject = whole(`${SOURCE}
      const FIRST = Symbol('first'), TWIN = Symbol('first');
      enum Tokens { Db = 'db' }
      const NAMES = { cache: \`\${Tokens.Db}-cache\` } as const;
      abstract class Port {}
      @Injectable() class Adapter {}
      @Injectable() class A { constructor(@Inject(FIRST) value: unknown) {} }
      @Injectable() class NotA { constructor(@Inject(TWIN) value: unknown) {} }
      @Injectable() class B { constructor(@Inject('db') value: unknown) {} }
      @Injectable() class C { constructor(@Inject(NAMES.cache) value: unknown) {} }
      @Injectable() class D { constructor(port: Port) {} }
      @Injectable() class E { constructor(@Inject(Symbol.for('shared')) value: unknown) {} }
      @Injectable() class Replaced { constructor(source: Source) {} }
      @Module({ providers: [Source, A, NotA, B, C, D, E, Replaced,
        { provide: FIRST, useFactory: () => ({}), inject: [REQUEST] },
        { provide: TWIN, useValue: {} },
        { provide: Tokens.Db, useFactory: () => ({}), inject: [{ token: Source, optional: true }] },
        { provide: 'db-cache', useExisting: Source },
        { provide: Port, useClass: Adapter, scope: Scope.REQUEST },
        { provide: Symbol.for('shared'), useFactory: () => ({}), scope: Scope.REQUEST },
        { provide: Replaced, useValue: {} },
      ] }) export class AppModule {}`);
    const tokens = ['Symbol(first)', 'db', 'db-cache', 'Symbol(shared)'];
    await expectTruth(subject, ['Source', 'Adapter', 'A', 'B', 'C', 'D', 'E', ...tokens]);
  });

  it('through inheritance, where a new @Injectable() resets the scope', async () => {
    const subject = whole(`${SOURCE}
      class Inherits extends Source {}
      @Injectable() class Resets extends Source {}
      @Injectable() abstract class Base { constructor(protected source: Source) {} }
      @Injectable() class SameConstructor extends Base {}
      @Injectable() class OwnConstructor extends Base { constructor() { super(new Source()); } }
      abstract class WithProperty { @Inject(REQUEST) request: unknown; }
      @Injectable() class GetsProperty extends WithProperty {}
      @Module({ providers: [Source, Inherits, Resets, SameConstructor, OwnConstructor, GetsProperty] })
      export class AppModule {}`);
    await expectTruth(subject, ['Source', 'Inherits', 'SameConstructor', 'GetsProperty']);
  });

  it('through guards, pipes, filters, mixins and middleware', async () => {
    const subject = whole(`${SOURCE}
      @Injectable() class Guard { constructor(source: Source) {} }
      @Injectable() class Pipe { constructor(source: Source) {} }
      @Injectable() class Middleware { constructor(source: Source) {} use() {} }
      @Injectable() class Static {}
      function Roles(role: string) {
        @Injectable() class RolesGuard { constructor(source: Source) {} }
        return RolesGuard;
      }
      const Auth = (...guards: any[]) => applyDecorators(SetMetadata('a', 1), UseGuards(Static, ...guards));
      @Controller() class OnMethod { @Get('a') @UseGuards(Guard) a() {} }
      @Controller() class OnParameter { @Get('b') b(@Query('q', Pipe as any) q: string) {} }
      @Controller() @Auth(Roles('admin')) class Combined {}
      @Controller() @Auth() class Untouched {}
      @Module({ providers: [Source], controllers: [OnMethod, OnParameter, Combined, Untouched] })
      export class AppModule { configure(consumer: any) { consumer.apply(Middleware).forRoutes('a'); } }`);
    const controllers = ['OnMethod', 'OnParameter', 'Combined'];
    await expectTruth(subject, [
      'Source',
      'Guard',
      'Pipe',
      'Middleware',
      'RolesGuard',
      ...controllers,
    ]);
  });

  it('through a global enhancer, to every controller', async () => {
    const subject = whole(`
      @Injectable() class Timing {}
      @Injectable() class Service {}
      @Controller() class Any { constructor(service: Service) {} }
      @Module({ controllers: [Any], providers: [Service] }) class Feature {}
      @Module({ imports: [Feature], providers: [{ provide: APP_INTERCEPTOR, useClass: Timing, scope: Scope.REQUEST }] })
      export class AppModule {}`);
    await expectTruth(subject, ['Timing', 'Any']);
  });

  it('by what each module can see', async () => {
    const subject = whole(`
      const scoped = { provide: 'DB', useFactory: () => ({}), scope: Scope.REQUEST };
      @Injectable() class SeesScoped { constructor(@Inject('DB') db: unknown) {} }
      @Injectable() class SeesOwn { constructor(@Inject('DB') db: unknown) {} }
      @Injectable() class SeesGlobal { constructor(@Inject('DB') db: unknown) {} }
      @Module({ providers: [scoped], exports: [scoped] }) class Db {}
      @Module({ imports: [Db], exports: [Db] }) class PassesOn {}
      @Module({ imports: [Db] }) class KeepsIt {}
      @Global() @Module({ providers: [{ provide: 'DB', useValue: 1 }], exports: ['DB'] }) class Everywhere {}
      @Module({ imports: [PassesOn], providers: [SeesScoped] }) class A {}
      @Module({ imports: [Db], providers: [SeesOwn, { provide: 'DB', useValue: 2 }] }) class B {}
      @Module({ imports: [KeepsIt], providers: [SeesGlobal] }) class C {}
      @Module({ imports: [Everywhere, A, B, C] }) export class AppModule {}`);
    await expectTruth(subject, ['DB', 'SeesScoped']);
  });

  it('through dynamic modules, and lists that functions build', async () => {
    const subject = whole(`${SOURCE}
      const tokenOf = (name: string) => \`repository:\${name}\`;
      const InjectRepository = (name: string) => Inject(tokenOf(name));
      @Module({}) class Store {
        static forFeature(names: string[], { perRequest = false } = {}) {
          const providers: any[] = names.map((name) => ({
            provide: tokenOf(name), useFactory: () => ({}), inject: perRequest ? [REQUEST] : [],
          }));
          if (perRequest) providers.push(Source);
          return { module: this, providers, exports: [...providers] };
        }
      }
      const { ConfigurableModuleClass, MODULE_OPTIONS_TOKEN } = new ConfigurableModuleBuilder().build();
      @Injectable() class Mailer { constructor(@Inject(MODULE_OPTIONS_TOKEN) options: unknown) {} }
      @Module({ providers: [Mailer] }) class Mail extends ConfigurableModuleClass {}
      @Injectable() class Orders { constructor(@InjectRepository('orders') orders: unknown) {} }
      @Injectable() class Plans { constructor(@InjectRepository('plans') plans: unknown) {} }
      @Module({
        imports: [Store.forFeature(['orders'], { perRequest: true }), Store.forFeature(['plans']),
          Mail.registerAsync({ inject: [REQUEST], useFactory: () => ({}) })],
        providers: Object.values({ Orders, Plans }),
      }) export class AppModule {}`);
    const { app } = await start(subject.root);
    // Nest makes up the name of a configurable module's token.
    const named = (names: string[]) => names.filter((name) => !name.includes('MODULE_OPTIONS'));
    expect(named(perRequestIn(app))).toEqual(['Mailer', 'Orders', 'Source', 'repository:orders']);
    expect(named(namesIn(subject.audit()))).toEqual(named(perRequestIn(app)));
  });

  it('through decorators that set a scope or inject by hand', async () => {
    const subject = whole(`${SOURCE}
      const PerRequest = () => applyDecorators(Injectable({ scope: Scope.REQUEST }));
      function Primes(loader: any) {
        const decorate = (target: object, key: string) => {
          const inject = Inject(loader);
          inject(target, \`loader of \${key}\`);
        };
        return decorate;
      }
      @PerRequest() class Combined {}
      @Injectable() class Primed { @Primes(Source) find() {} }
      @Module({ providers: [Source, Combined, Primed] }) export class AppModule {}`);
    await expectTruth(subject, ['Source', 'Combined', 'Primed']);
  });

  it("through the async options of a package's module", async () => {
    const subject = whole(`import { JwtModule, JwtService } from '@nestjs/jwt';
      @Injectable() class Tokens { constructor(jwt: JwtService) {} }
      @Module({
        imports: [JwtModule.registerAsync({ inject: [REQUEST], useFactory: () => ({}) })],
        providers: [Tokens],
      }) export class AppModule {}`);
    const { app } = await start(subject.root);
    const report = subject.audit();
    expect(perRequestIn(app)).toContain('Tokens');
    expect(namesIn(report)).toEqual(['JwtModule.registerAsync()', 'Tokens']);
    expect(messagesOf(report, 'unfollowed')).toEqual([expect.stringContaining('is a guess')]);
  });

  it('across path aliases, barrels, re-exports and forwardRef', async () => {
    const paths = { '@app/*': ['./src/*'] };
    const subject = project({
      'tsconfig.json': JSON.stringify({ compilerOptions: { ...compilerOptions, paths } }),
      'src/nest.ts': `export * from '@nestjs/common';\nexport { REQUEST as REQ } from '@nestjs/core';`,
      'src/core/tenant.ts': `import * as nest from '@app/nest';
        @nest.Injectable() export default class Tenant { constructor(@nest.Inject(nest.REQ) request: unknown) {} }`,
      'src/core/index.ts': `export { default as CurrentTenant } from './tenant';`,
      'src/barrel.ts': `export * from './core';\nexport * as core from './core';`,
      'src/a.ts': `import { Injectable as Service } from './nest';
        import { core } from '@app/barrel';
        @Service() export class A { constructor(tenant: core.CurrentTenant) {} }`,
      'src/b.ts': `import { forwardRef, Inject, Injectable } from '@nestjs/common';
        import { A } from './a';
        @Injectable() export class B { constructor(@Inject(forwardRef(() => A)) a: unknown) {} }`,
      'src/app.ts': withImports(`import { A } from './a';
        import { B } from './b';
        import { CurrentTenant } from '@app/barrel';
        @Module({ imports: [forwardRef(() => Second)], providers: [CurrentTenant, A], exports: [A] }) class First {}
        @Module({ imports: [forwardRef(() => First)], providers: [B], exports: [B] }) class Second {}
        @Module({ imports: [First] }) export class AppModule {}`),
    });
    await expectTruth(subject, ['Tenant', 'A', 'B']);
  });

  it("and stops at this package's beans", async () => {
    const subject = app(
      `${SOURCE}
      @RequestScope() class Bean { constructor(@Inject(REQUEST) request: unknown) {} }
      @Injectable() class Shielded { constructor(bean: Bean, @Inject('X') x: unknown, @InjectRequest() r: unknown) {} }`,
      {
        imports: 'ScopeModule.forRoot()',
        more: `scopedProvider({ provide: 'X', scope: 'request', inject: [REQUEST], useFactory: () => ({}) })`,
      },
    );
    await expectTruth(subject, ['Source']);
  });
});

describe('what the audit calls broken', () => {
  it('is so in the running application', async () => {
    const subject = app(
      `import { Interval, ScheduleModule } from '@nestjs/schedule';
      import { OnEvent, EventEmitterModule, EventEmitter2 } from '@nestjs/event-emitter';
      export { SchedulerRegistry } from '@nestjs/schedule';
      export { EventEmitter2 };
      export const seen: unknown[] = [];
      @Injectable() class Jobs {
        constructor(@Inject(REQUEST) private request: unknown) {}
        onModuleInit() { seen.push('hook'); }
        @Interval(1000) tick() {}
        @OnEvent('placed') placed() { seen.push(this.request); }
      }`,
      { imports: 'ScheduleModule.forRoot(), EventEmitterModule.forRoot()' },
    );
    const { app: running, exports } = await start(subject.root);
    await running.get(exports.EventEmitter2).emitAsync('placed', { order: 1 });
    expect(running.get(exports.SchedulerRegistry).getIntervals()).toEqual([]);
    expect(exports.seen).toEqual([{ order: 1 }]);
    const kinds = subject.audit().findings.map(({ kind }) => kind);
    expect(kinds).toEqual(['scheduled-job', 'listener', 'lifecycle-hook']);
  });

  it('includes a global guard that Nest never builds', async () => {
    const subject = whole(`${SOURCE}
      @Injectable() class Guard { constructor(private source: Source) {} canActivate() { return 'source' in this && Object.values(this).every(Boolean); } }
      @Controller() class Home { @Get() get() {} }
      @Module({ controllers: [Home], providers: [Source, { provide: APP_GUARD, useClass: Guard }] })
      export class AppModule {}`);
    const outcome = await start(subject.root).then(
      async ({ url }) => `status ${(await fetch(url)).status}`,
      (error: Error) => error.message,
    );
    // Newer versions of Nest refuse to boot.
    expect(outcome).toMatch(/^status 403$|dependencies undefined/);
    expect(subject.audit().findings.map(({ kind }) => kind)).toEqual(['global-enhancer']);
  });
});
