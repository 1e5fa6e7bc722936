import { Controller, Get, Injectable, UseGuards } from '@nestjs/common';
import { MessagePattern } from '@nestjs/microservices';
import { ExceptionHandler, SessionLock } from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { boot, onBothAdapters } from '../support/app.js';
import { plainStore } from './stored/plain-store.js';

const placesIn = (logs: string[]) =>
  logs.map((line) => /@SessionLock\(\) on (\S+) does nothing/.exec(line)?.[1] ?? line).sort();

onBothAdapters('@SessionLock()', (adapter) => {
  it('is named at boot wherever no request would pass through it', async () => {
    class Base {
      @SessionLock() inherited() {}
      @SessionLock() @Get('fine') fine() {}
    }
    @SessionLock()
    @Injectable()
    class Gatekeeper {
      canActivate = () => true;
    }
    @Injectable()
    class Service {
      @SessionLock() add() {}
    }
    @SessionLock()
    @UseGuards(Gatekeeper)
    @Controller()
    class Till extends Base {
      @(SessionLock() as any) field = () => {};
      @SessionLock() static fine() {}
      @SessionLock() helper() {}
      @SessionLock() @ExceptionHandler(RangeError) failed() {}
    }
    const spec = { controllers: [Till], providers: [Service] };
    expect(placesIn((await boot(adapter, spec)).logs)).toEqual([
      'Gatekeeper',
      'Service.add',
      'Till.failed',
      'Till.field',
      'Till.fine',
      'Till.helper',
      'Till.inherited',
    ]);
    await expect(boot(adapter, { ...spec, options: { strict: true } })).rejects.toThrow(
      'does nothing',
    );
  });

  it('is named on a message handler, unless session.key gives messages a session', async () => {
    @Controller()
    class Inbox {
      @SessionLock() @MessagePattern('add') add() {}
    }
    expect((await boot(adapter, { controllers: [Inbox] })).logs).toEqual([
      expect.stringMatching(/Inbox.add does nothing.*session.key/),
    ]);
    const options = { session: { key: () => 'ann' } };
    expect((await boot(adapter, { controllers: [Inbox], options })).logs).toEqual([]);
  });

  it('locks under a decorator that replaces the method', async () => {
    const Replacing = (): MethodDecorator => (_target, _key, descriptor: any) => {
      const method = descriptor.value;
      descriptor.value = () => method();
    };
    @Controller()
    class Till {
      @Get() @Replacing() @SessionLock() pay() {}
    }
    let locks = 0;
    const store: any = { ...plainStore(), lock: () => ++locks };
    const options = { session: { key: () => 'ann', store } };
    const { get, logs } = await boot(adapter, { controllers: [Till], options });
    expect([(await get('/')).status, locks, logs]).toEqual([200, 1, []]);
  });

  it('says once that the application has no sessions to lock', async () => {
    @Controller()
    class Till {
      @SessionLock() @Get() pay() {}
    }
    const { get, logs } = await boot(adapter, { controllers: [Till] });
    expect([(await get('/')).status, (await get('/')).status]).toEqual([200, 200]);
    expect(logs).toEqual([expect.stringMatching(/Till.pay\(\) ran without.*express-session/)]);
  });
});
