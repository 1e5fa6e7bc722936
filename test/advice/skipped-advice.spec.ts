import {
  Body,
  Controller,
  Delete,
  Get,
  Post,
  Req,
  SetMetadata,
  UnauthorizedException,
} from '@nestjs/common';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { ControllerAdvice } from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { boot, onBothAdapters } from '../support/app.js';

class Signature {
  beforeBodyRead(input: any) {
    if (input.headers['x-length'] !== String(input.body.length)) throw new UnauthorizedException();
    return input;
  }
}

const routesIn = (logs: string[]) =>
  logs.map((line) => /^warn: (\S+) is covered by/.exec(line)?.[1] ?? line);

onBothAdapters('signature advice', (adapter) => {
  it('hands a body that no parser reads to a string or Buffer parameter, and refuses it for a DTO', async () => {
    class Event {}
    @Controller()
    class Hooks {
      @Post('text') text(@Body() xml: string) {
        return { xml };
      }
      @Post('bytes') bytes(@Body() bytes: Buffer) {
        return { hex: bytes.toString('hex') };
      }
      @Post('dto') dto(@Body() _event: Event) {}
    }
    @ControllerAdvice({ controllers: [Hooks] })
    class Signed extends Signature {}
    const { post } = await boot(adapter, { controllers: [Hooks], providers: [Signed] });
    const send = (path: string, type: string, body: Buffer, length = body.length) =>
      post(path, body, { 'content-type': type, 'x-length': String(length) });
    const xml = Buffer.from('<a>é</a>');

    expect((await send('/text', 'text/xml', xml)).body).toEqual({ xml: '<a>é</a>' });
    expect((await send('/text', 'text/xml; charset=iso-8859-1', Buffer.from([0xe9]))).body).toEqual(
      { xml: 'é' },
    );
    expect((await send('/bytes', 'application/x-protobuf', Buffer.from([0, 255]))).body).toEqual({
      hex: '00ff',
    });
    expect((await send('/text', 'text/xml', xml, 0)).status).toBe(401);
    expect((await send('/text', 'application/json', xml)).status).toBe(400);
    expect((await send('/dto', 'text/xml', xml)).status).toBe(415);
  });

  it('is missed at boot if no module provides it', async () => {
    const key = Symbol();
    @Controller()
    class Hooks {
      @Post() @SetMetadata(key, true) hook(@Body() _body: unknown) {}
    }
    @Controller()
    class Unrelated {
      @Post() create(@Body() _body: unknown) {}
    }
    @ControllerAdvice({ annotatedWith: key })
    class Forgotten extends Signature {}
    class Derived extends Forgotten {}
    const logsOf = async (controller: any, ...providers: any[]) =>
      (await boot(adapter, { controllers: [controller], providers })).logs;

    expect(await logsOf(Hooks, Derived)).toEqual([]);
    expect(await logsOf(Hooks, { provide: Forgotten, useValue: {} })).toEqual([]);
    expect(await logsOf(Unrelated)).toEqual([]);
    expect(await logsOf(Hooks)).toEqual([
      expect.stringMatching(/^warn: Forgotten .* covers Hooks.hook\(\), but no module provides it/),
    ]);
  });

  it('is missed too if it has no selector', async () => {
    @Controller()
    class Hooks {
      @Post() hook(@Body() _body: unknown) {}
    }
    @ControllerAdvice()
    class Everywhere extends Signature {}
    const { logs } = await boot(adapter, { controllers: [Hooks] });
    // Once an application has it, the others in this process are taken not to want it.
    const provided = await boot(adapter, { controllers: [Hooks], providers: [Everywhere] });
    expect([logs, provided.logs]).toEqual([
      [expect.stringMatching(/^warn: Everywhere .* no module provides it/)],
      [],
    ]);
  });

  it.each(['controllers', 'a shared annotation', 'supports()'])(
    'names each route with no @Body() that it covers by %s',
    async (selector) => {
      const key = Symbol();
      @Controller()
      @SetMetadata(key, true)
      class Hooks {
        @Get() handshake() {}
        @Post() hook(@Req() _request: unknown) {}
        @Delete() remove() {}
        @Post('exempt') exempt() {}
      }
      const options = {
        controllers: { controllers: [Hooks] },
        'a shared annotation': { annotatedWith: key },
      }[selector];
      @ControllerAdvice(options)
      class Signed extends Signature {
        supports(parameter: any) {
          return parameter.getMetadata(key) && parameter.methodName !== 'exempt';
        }
        supportsResponse = () => true;
        beforeBodyWrite() {}
      }
      const { logs } = await boot(adapter, { controllers: [Hooks], providers: [Signed] });
      expect(routesIn(logs)).toEqual(['Hooks.hook()', 'Hooks.remove()']);
    },
  );

  it("names a gateway's handler that has its annotation", async () => {
    const key = Symbol();
    @WebSocketGateway()
    class Chat {
      @SubscribeMessage('say') @SetMetadata(key, true) say() {}
    }
    @ControllerAdvice({ annotatedWith: key })
    class Signed extends Signature {}
    const setup = (app: any) => app.useWebSocketAdapter(new WsAdapter(app));
    const { logs } = await boot(adapter, { providers: [Chat, Signed], setup });
    expect(logs).toEqual([
      expect.stringMatching(/^warn: Signed selects Chat.say\(\), which is no HTTP route/),
    ]);
  });
});

onBothAdapters('handleEmptyBody', (adapter) => {
  it('does not run for a body that the parser refuses', async () => {
    @Controller()
    class Notes {
      @Post() create(@Body() note: unknown) {
        return note;
      }
    }
    @ControllerAdvice({ controllers: [Notes] })
    class Defaults {
      handleEmptyBody = () => ({ text: 'default' });
    }
    const { post } = await boot(adapter, { controllers: [Notes], providers: [Defaults] });
    const statuses = [(await post('/', '')).status, (await post('/', 'null')).status];
    expect(statuses).toEqual(adapter === 'express' ? [201, 400] : [400, 201]);
  });
});
