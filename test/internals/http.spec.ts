// What src/internals assumes of Node's responses, Express and Fastify.
import { FastifyAdapter } from '@nestjs/platform-fastify';
import express from 'express';
import { ServerResponse } from 'node:http';
import { expect, it } from 'vitest';
import * as router from '../../src/internals/express.js';
import { parsersOf, prependOnSend, routeLimitOf } from '../../src/internals/fastify.js';
import { headersSentError, showHeadAsSent } from '../../src/internals/node-http.js';
import { failureOf } from '../support/signals.js';

it("makes Node itself refuse a header while a response's head is shown as sent", async () => {
  const res = new ServerResponse({ method: 'GET' } as any);
  const undo = showHeadAsSent(res, () => true);
  const { code } = await failureOf(() => res.setHeader('a', 'b'));
  expect([res.headersSent, code]).toEqual([true, (headersSentError() as any).code]);
  undo();
  expect([res.headersSent, res.setHeader('a', 'b').getHeader('a')]).toEqual([false, 'b']);
});

it("lists an Express application's layers, and matches a URL against one", () => {
  const layers = router.layersOf(express().use('/api', express.json()) as any);
  const layer = layers.at(-1)!;
  expect(router.isNamedAsParser(layer)).toBe(true);
  expect(['/api/a?b', '/other'].map((url) => router.matchesUrl(layer, url))).toEqual([true, false]);
});

it("finds Fastify's parsers, a route's limit and the hooks of one request", async () => {
  const app: any = new FastifyAdapter().getInstance();
  const seen: unknown[] = [];
  app.get('/', { bodyLimit: 77 }, (request: any) => {
    if (request.query.hook)
      prependOnSend(request, (_request, _reply, payload, go) => (seen.push(payload), go()));
    return { limit: routeLimitOf(request) };
  });
  await app.inject('/?hook=1');
  await app.inject('/');
  expect(seen).toEqual(['{"limit":77}']);
  expect(parsersOf(app)?.getParser('application/json')).toBeDefined();
});
