// How boot, filling and redaction grow with their input.
import 'reflect-metadata';
import { Body, Controller, Inject, Injectable, Post, type Type as Class } from '@nestjs/common';
import { Type } from 'class-transformer';
import {
  ControllerAdvice,
  CurrentUser,
  fromHeader,
  InjectValue,
  RequestContextHolder,
  RequestScope,
  ScopeModule,
} from 'nestjs-spring-scopes';
import { type App, createApp, listen } from './apps/start-app.js';
import { answer } from './child.js';
import { median } from './report.js';
import { orderOf } from './workloads.js';

/** Each route has a controller, a bean and a DTO of its own. */
function appOf(routes: number, withModule: boolean): App {
  const nothing = (): void => {};
  const [scope, filled, user] = withModule
    ? [RequestScope(), InjectValue(fromHeader('x')), CurrentUser()]
    : [Injectable(), nothing, nothing];
  const [controllers, providers]: [Class[], Class[]] = [[], []];
  for (let index = 0; index < routes; index++) {
    @scope
    class Bean {}
    class Dto {
      @filled owner: unknown;
    }
    @Controller(`route${index}`)
    class Route {
      constructor(@Inject(Bean) readonly bean: Bean) {}

      @Post()
      create(@Body() _body: Dto, @user _user: unknown): void {}
    }
    controllers.push(Route);
    providers.push(Bean);
  }
  return { imports: withModule ? [ScopeModule.forRoot()] : [], controllers, providers };
}

async function bootTime(routes: number, withModule: boolean): Promise<number> {
  const metadata = appOf(routes, withModule);
  gc!();
  const start = performance.now();
  const app = await (await createApp('express', metadata)).init();
  const time = performance.now() - start;
  await app.close();
  return time;
}

class Line {
  @InjectValue(fromHeader('x-tenant')) tenant: unknown;
}

class Order {
  @Type(() => Line) lines!: Line[];
}

let parsedAt = 0;

@ControllerAdvice()
class Stopwatch {
  afterBodyRead(body: unknown): unknown {
    parsedAt = performance.now();
    return body;
  }
}

@Controller()
class Timed {
  @Post()
  time(@Body() { lines }: Order): number[] {
    const filledAt = performance.now();
    const { body } = RequestContextHolder.current();
    const redacted = body.redacted() as Order;
    const redactedAt = performance.now();
    const control = JSON.parse(body.text) as Order;
    const times = [filledAt - parsedAt, redactedAt - filledAt, performance.now() - redactedAt];
    if (lines.at(-1)!.tenant !== 'acme' || redacted.lines.length !== control.lines.length)
      throw new Error('The work was not done.');
    return times;
  }
}

answer({
  /** Milliseconds, after smaller boots have warmed the code up. */
  async boot(routes: number, withModule: boolean) {
    for (let round = 0; round < 10; round++) await bootTime(20, withModule);
    return bootTime(routes, withModule);
  },
  /** For a body of each size, the median milliseconds of filling, redaction and a bare parse. */
  async body(sizes: number[]) {
    const imports = [ScopeModule.forRoot({ body: { cacheLimit: Math.max(...sizes) } })];
    const port = await listen(
      await createApp('fastify', { imports, controllers: [Timed], providers: [Stopwatch] }),
    );
    const headers = { 'content-type': 'application/json', 'x-tenant': 'acme' };
    const bodies = sizes.map((size) => JSON.stringify(orderOf(size)));
    const samples = sizes.map((): number[][] => []);
    for (let round = 0; round < 61; round++) {
      for (const [index, body] of bodies.entries()) {
        const response = await fetch(`http://127.0.0.1:${port}/`, {
          method: 'POST',
          headers,
          body,
        });
        if (!response.ok) throw new Error(`The server answered ${response.status}.`);
        samples[index]!.push((await response.json()) as number[]);
      }
    }
    return samples.map((each) =>
      each[0]!.map((_time, step) => median(each.map((times) => times[step]!))),
    );
  },
});
