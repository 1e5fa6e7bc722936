import 'reflect-metadata';
import { Get, Param, Post, Query, Redirect, Render, Res, StreamableFile } from '@nestjs/common';
import { Readable } from 'node:stream';
import { expect, it } from 'vitest';
import { ExecutionContextHost } from '../../src/internals/nest/filters.js';
import * as parameters from '../../src/internals/nest/parameters.js';
import * as results from '../../src/internals/nest/results.js';

class Pages {
  @Get() @Render('page') show(@Query('q') _q: string, @Param('id') _id: string): string {
    return '';
  }
  @Post() @Redirect('/done', 303) save(@Res() _response: unknown) {}
  passing(@Res({ passthrough: true }) _response: unknown) {}
}

const methods = ['show', 'save'].map((name) => Reflect.get(Pages.prototype, name));

it('reads how a route answers', () => {
  expect(methods.map(results.templateOf)).toEqual(['page', undefined]);
  expect(methods.map(results.redirectOf)).toEqual([undefined, { url: '/done', statusCode: 303 }]);
  expect(methods.map(results.isReadOnly)).toEqual([true, false]);
  expect(parameters.returnTypeOf(Pages.prototype, 'show')).toBe(String);
  expect(
    ['show', 'save', 'passing'].map((name) => parameters.takesOverResponse(Pages, name)),
  ).toEqual([false, true, false]);
});

it('tells bytes from values', () => {
  const bytes = Buffer.from('a');
  const sources = [
    new StreamableFile(bytes),
    bytes,
    Readable.from([]),
    new Response(''),
    new ReadableStream(),
  ];
  expect(sources.map(results.isStreamOrFile)).toEqual([true, true, true, true, true]);
  expect([{}, [], 'a', null].some(results.isStreamOrFile)).toBe(false);
});

it("takes a parameter's value from a request", () => {
  const host = new ExecutionContextHost([{ query: { q: 'a' }, params: { id: '1' } }]);
  const described = parameters
    .parametersOf(Pages, 'show')
    .map((each) => [
      parameters.pipeTypeOf(Pages, 'show', each),
      parameters.extractParameter(Pages, 'show', each, host, undefined as never),
    ]);
  expect(described).toEqual([
    ['query', 'a'],
    ['param', '1'],
  ]);
});
