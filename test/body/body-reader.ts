import { Controller, Post } from '@nestjs/common';
import { RequestContextHolder, type ScopeModuleOptions } from 'nestjs-spring-scopes';
import { type Adapter, boot } from '../support/app.js';

/** Gives a function that posts a body, and tells what `context.body` made of it. */
export async function bodyReader(adapter: Adapter, options: ScopeModuleOptions = {}) {
  @Controller()
  class Mirror {
    @Post() show() {
      const { body } = RequestContextHolder.current();
      return { text: body.text, parsed: body.parsed, redacted: body.redacted() };
    }
  }
  const { post } = await boot(adapter, {
    options,
    controllers: [Mirror],
    appOptions: { bodyParser: false },
    adapterOptions: { bodyLimit: 4e6 },
    // A parser that takes anything, so that every body reaches the handler.
    setup(app) {
      if (adapter === 'express') return app.useBodyParser('raw', { type: () => true, limit: 4e6 });
      const fastify = app.getHttpAdapter().getInstance();
      fastify.removeAllContentTypeParsers();
      fastify.addContentTypeParser('*', { parseAs: 'buffer' }, async () => ({}));
    },
  });
  return async (body: string | Buffer, type = 'application/json') =>
    (await post('/', body, { 'content-type': type })).body;
}
