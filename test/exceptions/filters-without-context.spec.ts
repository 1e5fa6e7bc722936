import { Controller, Get } from '@nestjs/common';
import { ProblemDetailsFilter, RequestBodyExceptionFilter } from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { boot, onBothAdapters } from '../support/app.js';

@Controller()
class Failing {
  @Get() fail() {
    throw new Error('the cause');
  }
}

onBothAdapters('a ready filter that is made with new', (adapter) => {
  it.each([
    [RequestBodyExceptionFilter, 'application/json', { statusCode: 500 }],
    [ProblemDetailsFilter, 'application/problem+json', { status: 500 }],
  ])('answers and logs a request that has no context (%#)', async (Filter, type, body) => {
    const setup = (app: any) => app.useGlobalFilters(new Filter());
    const { get, logs } = await boot(adapter, { options: null, controllers: [Failing], setup });
    const headers = { 'content-type': `${type}; charset=utf-8` };
    expect(await get('/')).toMatchObject({ status: 500, body, headers });
    expect(logs).toEqual([expect.stringContaining('the cause')]);
  });
});
