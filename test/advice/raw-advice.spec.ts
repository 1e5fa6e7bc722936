import {
  BadRequestException,
  Body,
  Controller,
  Get,
  Injectable,
  Post,
  Req,
  SetMetadata,
  UnauthorizedException,
  Version,
  VersioningType,
} from '@nestjs/common';
import express from 'express';
import { once } from 'node:events';
import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { ControllerAdvice, RequestContextHolder } from 'nestjs-spring-scopes';
import { expect, it, onTestFinished } from 'vitest';
import { type Adapter, boot, onBothAdapters } from '../support/app.js';
import { clientFor } from '../support/client.js';
import { failureOf } from '../support/signals.js';
import { multipart } from '../support/uploads.js';

const sign = (bytes: string | Buffer) => ({
  'x-signature': createHmac('sha256', 'key').update(bytes).digest('hex'),
});

@Injectable()
class Keys {
  async load() {
    return 'key';
  }
}

@ControllerAdvice({ annotatedWith: 'signed' })
class SignatureAdvice {
  constructor(private readonly keys: Keys) {}
  async beforeBodyRead(input: any) {
    const expected = createHmac('sha256', await this.keys.load())
      .update(input.body)
      .digest('hex');
    if (input.headers['x-signature'] !== expected) throw new UnauthorizedException();
    return input;
  }
}

const KEY = randomBytes(32);

function encrypt(text: string) {
  const nonce = randomBytes(12);
  const cipher = createCipheriv('aes-256-gcm', KEY, nonce);
  const sealed = Buffer.concat([cipher.update(text), cipher.final()]);
  return Buffer.concat([nonce, cipher.getAuthTag(), sealed]);
}

function decrypt(bytes: Buffer) {
  const decipher = createDecipheriv('aes-256-gcm', KEY, bytes.subarray(0, 12)).setAuthTag(
    bytes.subarray(12, 28),
  );
  return Buffer.concat([decipher.update(bytes.subarray(28)), decipher.final()]);
}

@ControllerAdvice({ annotatedWith: 'encrypted' })
class CipherAdvice {
  beforeBodyRead({ headers, body }: any) {
    try {
      return { headers, body: decrypt(body) };
    } catch {
      throw new BadRequestException('The body cannot be decrypted.');
    }
  }
  beforeBodyWrite(body: unknown) {
    return encrypt(JSON.stringify(body)).toString('base64');
  }
}

@Controller()
class Hooks {
  @Post('signed/:source') @SetMetadata('signed', true) signed(@Body() body: object) {
    return { body, cached: RequestContextHolder.current().body.raw.length };
  }
  @Post('secret') @SetMetadata('encrypted', true) secret(
    @Body() body: object,
    @Req() request: any,
  ) {
    return { body, rawBody: request.rawBody?.toString('hex'), polluted: 'polluted' in {} };
  }
  @Post('text') @SetMetadata('encrypted', true) text(@Body() body: string) {
    return { body };
  }
  @Post('plain') plain(@Body() body: object) {
    return body;
  }
}

const hooksApp = (adapter: Adapter, spec = {}) =>
  boot(adapter, {
    controllers: [Hooks],
    providers: [Keys, SignatureAdvice, CipherAdvice],
    ...spec,
  });
const opened = ({ text }: { text: string }) =>
  JSON.parse(decrypt(Buffer.from(text, 'base64')).toString());
const limitedTo = (adapter: Adapter, limit: number) =>
  adapter === 'express'
    ? { setup: (app: any) => app.useBodyParser('json', { limit }) }
    : { adapterOptions: { bodyLimit: limit } };

onBothAdapters('a handler with no @Body()', (adapter) => {
  it('fails the boot where its annotation would leave a signature unchecked', async () => {
    @Controller()
    class OnMethod {
      @Get() @SetMetadata('signed', true) hook() {}
    }
    @Controller()
    @SetMetadata('signed', true)
    class OnClass {
      @Post() hook(@Req() _request: unknown) {}
    }
    for (const controller of [OnMethod, OnClass]) {
      const { message } = await failureOf(() => hooksApp(adapter, { controllers: [controller] }));
      expect(message).toContain(`${controller.name}.hook() is annotated for SignatureAdvice`);
    }
  });

  it("may be a signed controller's GET route, or be annotated for its response", async () => {
    @Controller()
    @SetMetadata('signed', true)
    class Handshake {
      @Get() challenge() {
        return 'hello';
      }
    }
    @Controller()
    class Secrets {
      @Post() @SetMetadata('encrypted', true) issue() {
        return { pin: 1 };
      }
    }
    const { get, post } = await hooksApp(adapter, { controllers: [Handshake, Secrets] });
    expect([(await get('/')).text, opened(await post('/', {}))]).toEqual(['hello', { pin: 1 }]);
  });
});

onBothAdapters('beforeBodyRead', (adapter) => {
  it('checks a signature over the exact bytes, with a key from an injected service', async () => {
    const { post } = await hooksApp(adapter);
    const text = '{ "a" :\t1.0 }';
    expect((await post('/signed/x?y=1', text, sign(text))).body.body).toEqual({ a: 1 });
    expect((await post('/signed/x', '{"a":1}', sign(text))).status).toBe(401);
  });

  it('cannot be got past with no body, another type or multipart', async () => {
    const { post } = await hooksApp(adapter);
    expect((await post('/signed/x')).status).toBe(401);
    expect(
      (await post('/signed/x', 'a=1', { 'content-type': 'application/x-www-form-urlencoded' }))
        .status,
    ).toBe(401);
    expect((await post('/signed/x', 'a', { 'content-type': 'image/png' })).status).toBe(401);
    const [bytes, headers] = await multipart({ a: '1' });
    expect((await post('/signed/x', bytes, { ...headers, ...sign('') })).status).toBe(415);
  });

  it.each([[false], [{ cacheLimit: 10 }]])(
    'gets the whole body with the option body: %j',
    async (body) => {
      const { post } = await hooksApp(adapter, { options: { body } });
      const text = JSON.stringify({ a: 'x'.repeat(90_000) });
      expect((await post('/signed/x', text, sign(text))).body).toEqual({
        body: JSON.parse(text),
        cached: body ? 10 : 0,
      });
    },
  );

  it("leaves the parser's refusal in force when the bytes are unchanged, and on other routes", async () => {
    const { post } = await hooksApp(adapter);
    const without = await boot(adapter, { options: null, controllers: [Hooks] });
    const verdict = (await without.post('/plain', '{')).body;

    expect(verdict.statusCode).toBe(400);
    expect((await post('/signed/x', '{', sign('{'))).body).toEqual(verdict);
    expect((await post('/plain', '{')).body).toEqual(verdict);
  });

  it.each(['application/json', 'application/octet-stream', 'text/plain'])(
    'decrypts a body sent as %s, and encrypts the response',
    async (type) => {
      const { post } = await hooksApp(adapter);
      expect(
        opened(await post('/secret', encrypt('{"card":"é"}'), { 'content-type': type })).body,
      ).toEqual({ card: 'é' });
      expect(opened(await post('/text', encrypt('not JSON'), { 'content-type': type })).body).toBe(
        'not JSON',
      );
      expect((await post('/secret', 'garbage', { 'content-type': type })).body.message).toBe(
        'The body cannot be decrypted.',
      );
    },
  );

  it('undoes the content encoding first, and parses a form as a form', async () => {
    const { post } = await hooksApp(adapter);
    expect(
      opened(await post('/secret', gzipSync(encrypt('{"a":1}')), { 'content-encoding': 'gzip' }))
        .body,
    ).toEqual({ a: 1 });
    expect(
      opened(
        await post('/secret', encrypt('a=1'), {
          'content-type': 'application/x-www-form-urlencoded',
        }),
      ).body,
    ).toEqual({ a: '1' });
  });

  it('parses again as safely as the first time, and quotes none of the plain text', async () => {
    const { post } = await hooksApp(adapter);
    const poisoned =
      '{"__proto__":{"polluted":true},"constructor":{"prototype":{"polluted":true}}}';
    expect((await post('/secret', encrypt(poisoned))).status).toBe(
      (await post('/plain', poisoned)).status,
    );
    expect(opened(await post('/secret', encrypt('{}'))).polluted).toBe(false);
    expect((await post('/secret', encrypt('{"pin":x1234'))).body).toMatchObject({
      statusCode: 400,
      message: 'The request body is not valid JSON once it is decoded.',
    });
  });

  it('leaves rawBody as it was sent', async () => {
    const { post } = await hooksApp(adapter, { appOptions: { rawBody: true } });
    const sent = encrypt('{}');
    expect(opened(await post('/secret', sent)).rawBody).toBe(sent.toString('hex'));
  });

  it('works with no parser at all', async () => {
    const { post } = await hooksApp(adapter, { appOptions: { bodyParser: false } });
    expect(opened(await post('/secret', encrypt('{"a":1}'))).body).toEqual({ a: 1 });
    expect((await post('/secret', encrypt('{"__proto__":{}}'))).status).toBe(400);
  });

  it.each(['application/json', 'application/octet-stream'])(
    "keeps to the application's size limit for %s",
    async (type) => {
      const { post } = await hooksApp(adapter, limitedTo(adapter, 300_000));
      const send = (bytes: Buffer, headers = {}) =>
        post('/secret', bytes, { 'content-type': type, ...headers });
      const ofSize = (size: number) => encrypt(JSON.stringify(['x'.repeat(size)]));

      expect((await send(ofSize(290_000))).status).toBe(201);
      expect((await send(gzipSync(Buffer.alloc(5e7)), { 'content-encoding': 'gzip' })).status).toBe(
        413,
      );
      expect((await send(ofSize(300_001))).status).toBe(413);
      expect((await send(ofSize(300_001), { 'transfer-encoding': 'chunked' })).status).toBe(413);
    },
  );

  it('skips no middleware on the way, and spares no other version of the route', async () => {
    @Controller()
    class Versions {
      @Post() @Version('1') one(@Body() _body: object) {
        return 'one';
      }
      @Post() @Version('2') @SetMetadata('encrypted', true) two(
        @Body() _body: object,
        @Req() request: any,
      ) {
        return (request.raw ?? request).seen;
      }
    }
    const { post } = await hooksApp(adapter, {
      controllers: [Versions],
      setup(app: any) {
        app.enableVersioning({ type: VersioningType.HEADER, header: 'x-version' });
        if (adapter === 'express') app.useBodyParser('json');
        app.use(
          (req: any, _res: any, next: any) =>
            Object.assign(req, { seen: 'by middleware' }) && next(),
        );
      },
    });

    expect(opened(await post('/', encrypt('{}'), { 'x-version': '2' }))).toBe('by middleware');
    expect((await post('/', encrypt('{}'), { 'x-version': '1' })).status).toBe(400);
  });
});

it('refuses, rather than skips the advice, when a middleware rewrites the URL on Express', async () => {
  const rewrite = (app: any) =>
    app.use((req: any, _res: any, next: any) => Object.assign(req, { url: '/signed/x' }) && next());
  const { post, logs } = await hooksApp('express', { setup: rewrite });
  expect((await post('/old', '{}', sign('{}'))).status).toBe(500);
  expect(logs).toEqual([expect.stringContaining("a middleware changed the request's URL")]);
});

it('works in an application that is mounted under another, on Express', async () => {
  const { app } = await hooksApp('express');
  const server = express().use('/api', app.getHttpAdapter().getInstance()).listen(0, '127.0.0.1');
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, 'listening');
  const { post } = clientFor((server.address() as any).port);
  expect(opened(await post('/api/secret', encrypt('{"a":1}'))).body).toEqual({ a: 1 });
});
