import {
  BadRequestException,
  Body,
  Controller,
  Module,
  Post,
  ValidationPipe,
} from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import { IsInt } from 'class-validator';
import { ProblemDetailsFilter, RequestBodyExceptionFilter } from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { type Adapter, boot, onBothAdapters } from '../support/app.js';

class Order {
  @IsInt() quantity!: number;
}

@Controller()
class Orders {
  @Post('crash') crash(@Body() _body: Order) {
    throw new Error('the database is down');
  }
  @Post('validate') validate(@Body(ValidationPipe) _order: Order) {}
}

@Module({ controllers: [Orders] })
class Shop {
  configure(consumer: any) {
    consumer.apply(() => Promise.reject(new BadRequestException('blocked'))).forRoutes('blocked');
  }
}

const appWith = (adapter: Adapter, filter: any, more = {}) =>
  boot(adapter, {
    options: { requestId: { generate: () => 'r1' }, body: { cacheLimit: 1000 } },
    imports: [Shop],
    providers: filter ? [{ provide: APP_FILTER, useClass: filter }] : [],
    ...more,
  });

onBothAdapters('RequestBodyExceptionFilter', (adapter) => {
  it('logs the body behind a 500 on one line, with secrets masked and no query', async () => {
    const { post, logs } = await appWith(adapter, RequestBodyExceptionFilter);
    await post('/crash?token=abc', { password: 'hunter2', note: 'a\nerror: forged\u2028\u0085' });
    expect(logs[0]).toBe(
      'error: 500 on POST "/crash", request "r1", body {"password":"[redacted]","note":"a\\nerror: forged\\u2028\\u0085"}',
    );
  });

  it('logs nothing of a body that is too large to parse, and nothing for a 4xx', async () => {
    const { post, logs } = await appWith(adapter, RequestBodyExceptionFilter);
    await post('/validate', {});
    expect(logs).toEqual([]);
    await post('/crash', { password: 'x'.repeat(5000) });
    expect(logs[0]).toBe('error: 500 on POST "/crash", request "r1", body (truncated)');
  });

  it('answers as Nest would, also when it is made with new', async () => {
    const observe = async (more: object) => {
      const { post } = await appWith(adapter, undefined, more);
      const answers = [
        await post('/crash', {}),
        await post('/validate', {}),
        await post('/crash', '{'),
        await post('/none', {}),
        await post('/blocked', {}),
      ];
      return answers.map(({ status, text }) => [status, text]);
    };
    expect(
      await observe({
        setup: (app: any) => app.useGlobalFilters(new RequestBodyExceptionFilter()),
      }),
    ).toEqual(await observe({}));
  });

  it('can be subclassed', async () => {
    const reported: unknown[] = [];
    class Reporting extends RequestBodyExceptionFilter {
      protected override log(_error: unknown, status: number, context: any) {
        reported.push([status, context.body.redacted()]);
      }
    }
    const { post } = await appWith(adapter, Reporting);
    expect((await post('/crash', { a: 1 })).status).toBe(500);
    expect(reported).toEqual([[500, { a: 1 }]]);
  });
});

onBothAdapters('ProblemDetailsFilter', (adapter) => {
  const common = { type: 'about:blank', requestId: 'r1' };

  it("answers a 500 in RFC 9457 form, without the error's message, and logs it", async () => {
    const { post, logs } = await appWith(adapter, ProblemDetailsFilter);
    const { headers, body } = await post('/crash?a=1', { token: 'x' });
    expect(headers['content-type']).toMatch(/^application\/problem\+json/);
    expect(body).toEqual({
      ...common,
      title: 'Internal Server Error',
      status: 500,
      instance: '/crash',
    });
    expect(logs).toEqual([
      expect.stringContaining('body {"token":"[redacted]"}'),
      expect.stringContaining('the database is down'),
    ]);
  });

  it("carries validation errors and a middleware's message", async () => {
    const { post } = await appWith(adapter, ProblemDetailsFilter);
    expect((await post('/validate', {})).body).toEqual({
      ...common,
      title: 'Bad Request',
      status: 400,
      instance: '/validate',
      detail: 'The request is not valid.',
      errors: ['quantity must be an integer number'],
    });
    const blocked = await post('/blocked', {});
    expect([blocked.body.detail, blocked.headers['content-type']]).toEqual([
      'blocked',
      expect.stringContaining('problem+json'),
    ]);
  });

  it('sends no piece of a malformed body back', async () => {
    const { status, text } = await (
      await appWith(adapter, ProblemDetailsFilter)
    ).post('/crash', '{"pin":hunter2}');
    expect([status, text.includes('hunter2')]).toEqual([400, false]);
  });
});
