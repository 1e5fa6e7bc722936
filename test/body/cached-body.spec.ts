import { Body, Controller, HttpException, Param, Post, Req } from '@nestjs/common';
import express from 'express';
import fc from 'fast-check';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { ControllerAdvice, RequestContextHolder } from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { type Adapter, type AppSpec, boot, onBothAdapters } from '../support/app.js';
import { turns } from '../support/signals.js';
import { multipart } from '../support/uploads.js';
import { nest } from '../support/versions.js';

@Controller()
class Sink {
  @Post(':outcome') take(
    @Body() body: any,
    @Param('outcome') outcome: string,
    @Req() request: any,
  ) {
    if (outcome === 'echo') return { body, rawBody: request.rawBody?.toString() };
    if (body && typeof body === 'object') body.changed = true;
    throw new Error('failed');
  }
}

/** An app whose filter notes what `context.body` holds. `cached` sends a body and gives that. */
async function appWithFilter(adapter: Adapter, spec: AppSpec = {}) {
  const seen: any[] = [];
  const booted = await boot(adapter, {
    controllers: [Sink],
    ...spec,
    setup(app) {
      spec.setup?.(app);
      app.useGlobalFilters({
        catch(error: any, host: any) {
          const { body } = RequestContextHolder.current();
          const { raw, text, parsed, truncated, contentType } = body;
          const status =
            error instanceof HttpException ? error.getStatus() : (error.statusCode ?? 500);
          seen.push({
            raw,
            text,
            parsed,
            truncated,
            contentType,
            redacted: body.redacted(),
            status,
          });
          app.getHttpAdapter().reply(host.getArgByIndex(1), 'noted', status);
        },
      });
    },
  });
  const cached = async (body: unknown, headers = {}, path = '/fail') =>
    (await booted.post(path, body, headers)) && seen.pop();
  return { ...booted, cached, seen };
}

const TEXT = '{"name":"Zoë 😀"}';
const typed = (type: string) => ({ 'content-type': type });
const utf16 = Buffer.from(`\ufeff${TEXT}`, 'utf16le');

const forms: [string, Buffer | string, Record<string, string>, string][] = [
  ['a byte-order mark', `\ufeff${TEXT}`, {}, TEXT],
  ['UTF-16 LE', utf16, typed('application/json; charset=utf-16le'), TEXT],
  ['UTF-16 BE', Buffer.from(utf16).swap16(), typed('application/json; charset="UTF-16"'), TEXT],
  ['undeclared UTF-16', utf16, {}, TEXT],
  [
    'Latin-1',
    Buffer.from('{"name":"Zoë"}', 'latin1'),
    typed('application/json;charset=ISO-8859-1'),
    '{"name":"Zoë"}',
  ],
  ['an unknown charset', TEXT, typed('application/json; charset=constructor'), TEXT],
  ['gzip', gzipSync(TEXT), { 'content-encoding': 'gzip' }, TEXT],
  ['deflate', deflateSync(TEXT), { 'content-encoding': 'deflate' }, TEXT],
  ['Brotli', brotliCompressSync(TEXT), { 'content-encoding': 'br' }, TEXT],
  ['chunked transfer', TEXT, { 'transfer-encoding': 'chunked' }, TEXT],
  ['a +json type', TEXT, typed('Application/Vnd.Api+JSON'), TEXT],
];

onBothAdapters('the cached body', (adapter) => {
  it('is there for broken JSON, an oversized body and a 404', async () => {
    const { cached, post } = await appWithFilter(adapter, {
      adapterOptions: { bodyLimit: 100 * 1024 },
    });
    expect(await cached('{"a":')).toMatchObject({
      status: 400,
      text: '{"a":',
      parsed: undefined,
      redacted: undefined,
      truncated: false,
    });
    expect(await cached({ a: 'x'.repeat(200_000) })).toMatchObject({
      status: 413,
      truncated: true,
      parsed: undefined,
    });
    expect(await cached({ a: 1 }, {}, '/no/route')).toMatchObject({
      status: 404,
      parsed: { a: 1 },
    });
    expect(await cached(undefined)).toMatchObject({
      status: 500,
      text: '',
      contentType: undefined,
    });
    expect((await post('/echo', {})).status).toBe(201);
  });

  const ownParser = (app: any) =>
    adapter === 'express'
      ? app.use(express.json({ limit: 50 }))
      : app.useBodyParser('application/json', { bodyLimit: 50 });
  it.each<[string, AppSpec]>([
    ['by default', {}],
    ['with rawBody', { appOptions: { rawBody: true } }],
    ["with the application's own parser", { appOptions: { bodyParser: false }, setup: ownParser }],
    ['with no parser', { appOptions: { bodyParser: false } }],
  ])('is the body as received %s, and leaves rawBody and limits alone', async (_name, spec) => {
    @ControllerAdvice()
    class Meddling {
      afterBodyRead(body: any) {
        return Object.assign(body, { advised: true });
      }
    }
    const { cached } = await appWithFilter(adapter, { ...spec, providers: [Meddling] });
    expect(await cached('{ "a": 1 }')).toMatchObject({
      text: '{ "a": 1 }',
      parsed: { a: 1 },
      contentType: 'application/json',
    });

    const observe = async (options: object | null) => {
      const { post } = await boot(adapter, { controllers: [Sink], ...spec, options });
      return [await post('/echo', '{ "a": 1 }'), await post('/echo', { a: 'x'.repeat(60) })].map(
        ({ body }) => body,
      );
    };
    expect(await observe({})).toEqual(await observe(null));
  });

  it.each(forms)(
    "decodes %s, and leaves the parser's verdict on it alone",
    async (_name, bytes, headers, text) => {
      const { cached, post } = await appWithFilter(adapter);
      const without = await boot(adapter, { options: null, controllers: [Sink] });
      expect(await cached(bytes, headers)).toMatchObject({
        text,
        parsed: JSON.parse(text),
        truncated: false,
      });
      expect((await post('/echo', bytes, headers)).status).toBe(
        (await without.post('/echo', bytes, headers)).status,
      );
    },
  );

  it('parses a form, keeps XML and text unparsed, and keeps nothing of other types', async () => {
    const { cached } = await appWithFilter(adapter);
    const form = 'application/x-www-form-urlencoded';
    expect(await cached('a=%C3%A9+b&a=2&user[password]=x', typed(form))).toMatchObject({
      parsed: { a: ['é b', '2'] },
      redacted: { 'user[password]': '[redacted]' },
    });
    expect((await cached('a=%E9', typed(`${form}; charset=iso-8859-1`))).parsed).toEqual({
      a: 'é',
    });
    expect((await cached('{"pin":"1234"}', typed(form))).redacted).toBeUndefined();
    for (const type of ['application/xml', 'text/plain']) {
      expect(await cached('<pin>1</pin>', typed(type))).toMatchObject({
        text: '<pin>1</pin>',
        parsed: undefined,
        redacted: undefined,
      });
    }
    expect(await cached('bytes', typed('image/png'))).toMatchObject({
      text: '',
      contentType: 'image/png',
    });
    expect((await cached(...(await multipart({ a: 'b' })))).raw).toHaveLength(0);
  });

  it('holds at most cacheLimit bytes, and splits no character', async () => {
    const text = JSON.stringify(['😀'.repeat(5)]);
    for (const cacheLimit of [6, 7, 8, 9]) {
      const { cached } = await appWithFilter(adapter, { options: { body: { cacheLimit } } });
      expect(await cached(text)).toMatchObject({
        raw: Buffer.from(text).subarray(0, cacheLimit),
        text: '["😀',
        truncated: true,
        parsed: undefined,
        redacted: undefined,
      });
      expect(
        (await cached(Buffer.from(text, 'utf16le'), typed('application/json; charset=utf-16le')))
          .text,
      ).toBe(cacheLimit < 8 ? '["' : '["😀');
    }
  });

  it('stays within the limit for a body that inflates hugely, or does not inflate at all', async () => {
    const { cached } = await appWithFilter(adapter);
    const gzip = { 'content-encoding': 'gzip' };
    const { raw, truncated } = await cached(gzipSync(Buffer.alloc(5e7, '[')), gzip);
    expect([raw.length > 100_000, raw.length <= 128 * 1024, truncated]).toEqual([true, true, true]);
    expect(await cached('not gzip', gzip)).toMatchObject({ text: '', truncated: true });
  });

  it('is empty with body: false', async () => {
    const { cached } = await appWithFilter(adapter, { options: { body: false } });
    expect(await cached({ a: 1 })).toMatchObject({ text: '', parsed: undefined });
  });

  it('masks secrets at any depth, whatever their spelling, and nothing else', async () => {
    const { cached } = await appWithFilter(adapter, { options: { body: { redact: ['iban'] } } });
    const harmless = { shipping: 'fast', author: 'a=b', className: 'x', passenger: 1 };
    const secret = {
      Password: 1,
      api_key: { a: 1 },
      'X-Auth': 1,
      cardPIN: 1,
      userIBAN: 1,
      link: 'https://a.test/?b=1&access_token=x',
      inner: '{"secret": "x"}',
    };
    const masked = Object.fromEntries(Object.keys(secret).map((key) => [key, '[redacted]']));
    expect((await cached({ ...harmless, list: [{ secret: 1, deeper: secret }] })).redacted).toEqual(
      { ...harmless, list: [{ secret: '[redacted]', deeper: masked }] },
    );
  });

  it('masks a key that holds a secret, and leaves the parsed body as it was', async () => {
    const { cached } = await appWithFilter(adapter);
    const sent = { links: { '/reset?token=S3CR3T': 1, '/home': 2 }, list: ['pin=1', 'a'] };
    const { parsed, redacted } = await cached(sent);
    expect(parsed).toEqual(sent);
    expect(redacted).toEqual({
      links: { '[redacted]': '[redacted]', '/home': 2 },
      list: ['[redacted]', 'a'],
    });
  });

  it('pollutes nothing, and cuts deep nesting off', async () => {
    const { cached } = await appWithFilter(adapter);
    const { redacted } = await cached(
      '{"__proto__":{"polluted":1,"token":"x"},"constructor":{"prototype":{"polluted":1}}}',
    );
    expect([JSON.stringify(redacted), redacted.polluted, 'polluted' in {}]).toEqual([
      '{"__proto__":{"polluted":1,"token":"[redacted]"},"constructor":{"prototype":{"polluted":1}}}',
      undefined,
      false,
    ]);
    expect(JSON.stringify((await cached('['.repeat(40_000) + ']'.repeat(40_000))).redacted)).toBe(
      `${'['.repeat(64)}"[too deep]"${']'.repeat(64)}`,
    );
  });

  it('never lets a secret survive redaction', async () => {
    const { cached } = await appWithFilter(adapter);
    const key = fc
      .tuple(
        fc.constantFrom('', 'user_', 'X-', 'old.'),
        fc.mixedCase(fc.constantFrom('password', 'token', 'apikey', 'secret', 'authorization')),
      )
      .map((parts) => parts.join(''));
    const wrappers = fc.array(fc.tuple(fc.boolean(), fc.string(), fc.jsonValue({ maxDepth: 1 })), {
      maxLength: 80,
    });
    const property = fc.asyncProperty(
      key,
      fc.constantFrom<unknown>('S3CR3T', ['S3CR3T'], { S3CR3T: 1 }),
      wrappers,
      fc.nat(3),
      async (name, value, layers, cut) => {
        const body = layers.reduce<unknown>(
          (inner, [inList, field, noise]) => (inList ? [noise, inner] : { noise, [field]: inner }),
          { [name]: value },
        );
        const text = JSON.stringify(body);
        const { redacted, raw } = await cached(text.slice(0, text.length - Number(cut === 0)));
        expect(raw.includes('S3CR3T')).toBe(true);
        expect(JSON.stringify(redacted ?? null)).not.toContain('S3CR3T');
      },
    );
    await fc.assert(property, { seed: 5, numRuns: 150 });
  });

  it('holds the bytes that were sent, however they were chunked', async () => {
    const { open, seen } = await appWithFilter(adapter);
    const chunks = fc.array(fc.uint8Array({ minLength: 1, maxLength: 3000, size: 'max' }), {
      minLength: 1,
      maxLength: 12,
    });
    const property = fc.asyncProperty(chunks, async (pieces) => {
      const { outgoing, answer } = open('POST', '/fail', typed('application/json'));
      for (const piece of pieces) await turns(Number(outgoing.write(piece)));
      outgoing.end();
      await answer;
      expect(seen.pop().raw.equals(Buffer.concat(pieces))).toBe(true);
    });
    await fc.assert(property, { seed: 7, numRuns: 60 });
  });
});

onBothAdapters("a request hook of the adapter's that waits", (adapter) => {
  // Nest 10 has no such hook.
  it.skipIf(nest < 11)('loses none of the body that arrives meanwhile', async () => {
    const setup = (app: any) =>
      app
        .getHttpAdapter()
        .setOnRequestHook(
          (_request: any, _response: any, done: any) => void turns(5).then(() => done()),
        );
    const { cached } = await appWithFilter(adapter, { setup });
    expect(await cached({ a: 1 })).toMatchObject({ parsed: { a: 1 }, truncated: false });
  });
});
