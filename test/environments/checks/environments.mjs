// Each environment: where it runs, how it is started and reached, and `proof`, checks that fail
// if its tool was not at work. The proofs run after the answers, and see what those left behind.
import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { assertAnswer, readInTwoSteps, seal } from './answers.mjs';
import { asLambdaEvent, overHttp2 } from './clients.mjs';

const user = 'ann@acme';
const NAMES = ['AppModule', 'ValidationPipe', 'RequestContextHolder'];

function assertIncludes(list, ...wanted) {
  const missing = wanted.filter((each) => !list.includes(each));
  assert.deepEqual(
    missing,
    [],
    `Missing ${missing.join(', ')} in: ${[...new Set(list)].join('\n')}`,
  );
}

/** Sentry sends spans inside transactions, or in batches of their own. */
export function spansIn(sent) {
  return sent.flatMap(({ type, payload }) => {
    if (type === 'transaction')
      return payload.spans.map(({ op, description }) => `${op} ${description}`);
    if (type !== 'span') return [];
    return payload.items.map(({ attributes, name }) => `${attributes['sentry.op']?.value} ${name}`);
  });
}

const plain = (nest) => ({
  nest,
  proof: {
    async 'has the names that minifying removes'(app) {
      assert.deepEqual(await app.ask('names'), NAMES);
    },
  },
});

const sentry = (major, nest, tracing) => ({
  nest,
  entry: 'sentry',
  preload: 'sentry.preload',
  env: { TRACING: tracing },
  proof: {
    async 'reports an error with its route, and spans only with tracing on'(app) {
      const { version, sent } = await app.ask('sent');
      assert.equal(parseInt(version), major);
      const errors = sent.filter(({ type }) => type === 'event').map(({ payload }) => payload);
      const crash = errors.find(({ exception }) => exception.values[0].value.includes('on fire'));
      assert.equal(crash?.transaction, 'POST /orders/crash');
      const handler = major === 10 ? 'handler.nestjs sealed' : 'function OrdersController.sealed';
      if (tracing === 'off') assert.deepEqual(spansIn(sent), []);
      else assertIncludes(spansIn(sent), handler);
    },
  },
});

const opentelemetry = {
  nest: 11,
  entry: 'opentelemetry',
  preload: 'opentelemetry.preload',
  proof: {
    async 'has spans of each instrumentation'(app, adapter) {
      const spans = await app.ask('spans');
      const from = (name) => `@opentelemetry/instrumentation-${name}`;
      assertIncludes(spans, `${from('nestjs-core')}: sealed`);
      assert(spans.some((span) => span.startsWith(`${from('http')}: POST`)));
      if (adapter === 'express')
        assertIncludes(spans, `${from('express')}: middleware - jsonParser`);
    },
  },
};

const observe = {
  nest: 12,
  entry: 'observe',
  proof: {
    async "has spans of a singleton's methods"(app) {
      assert.match(await app.ask('collected', '/scopes/queued'), /"Desk"/);
    },
  },
};

// The client speaks nothing but HTTP/2, so every answer is a proof.
const http2 = {
  nest: 12,
  entry: 'http2',
  transport: overHttp2,
  proof: {
    async 'answers with the headers of HTTP/2'(app) {
      assert.equal((await app.get('/scopes/drafts')).headers[':status'], 200);
    },
  },
};

const serverless = {
  nest: 12,
  entry: 'serverless',
  transport: asLambdaEvent,
  buffered: true,
  proof: {
    'has no HTTP port': (app) => assert.equal(app.ports.http, undefined),
  },
};

const compression = {
  nest: 12,
  entry: 'compression',
  proof: {
    async 'compresses held answers'(app) {
      for (const path of ['/held/value', '/held/own', '/held/file']) {
        assert.equal((await app.get(path, { user })).headers['content-encoding'], 'gzip', path);
      }
    },

    // Fastify's plugin leaves alone what is written to the raw response.
    async 'compresses what is flushed, on Express'(app, adapter) {
      const { headers } = await readInTwoSteps(app, '/held/written', 'flushed', 'first;');
      assert.equal(headers['content-encoding'], adapter === 'express' ? 'gzip' : undefined);
    },

    async 'opens a sealed body that arrives compressed'(app) {
      const body = gzipSync(seal({ text: 'x'.repeat(200_000) }));
      const headers = { 'content-encoding': 'gzip' };
      const answer = await app.post('/orders/sealed', { user, body, headers });
      assertAnswer(answer, 201, seal({ length: 200_000, author: 'ann' }));
    },
  },
};

const bundled = (bundler, nest, minify) => ({
  nest,
  bundle: { bundler, minify },
  proof: minify && {
    async 'has lost the names of classes, in the application, Nest and this package'(app) {
      for (const name of await app.ask('names')) assert.match(name, /^[\w$]{0,4}$/);
    },
  },
});

export const environments = {
  'webpack-minified': bundled('webpack', 12, true), // The slowest, so it starts first.
  demo: { nest: 12, demo: true },
  plain: plain(12),
  'plain-nest11': plain(11),
  'sentry11-tracing': sentry(11, 12, 'on'),
  'sentry11-errors': sentry(11, 12, 'off'),
  'sentry10-tracing': sentry(10, 11, 'on'),
  'sentry10-errors': sentry(10, 11, 'off'),
  opentelemetry,
  observe,
  http2,
  serverless,
  compression,
  webpack: bundled('webpack', 12, false),
  'webpack-nest11': bundled('webpack', 11, false),
  rspack: bundled('rspack', 12, false),
  'rspack-minified': bundled('rspack', 12, true),
  'rspack-minified-nest11': bundled('rspack', 11, true),
  esbuild: bundled('esbuild', 12, false),
  'esbuild-minified': bundled('esbuild', 12, true),
  'esbuild-minified-nest11': bundled('esbuild', 11, true),
};
