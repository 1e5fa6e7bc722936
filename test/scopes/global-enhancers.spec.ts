import { Controller, Get } from '@nestjs/common';
import { APP_GUARD, APP_INTERCEPTOR } from '@nestjs/core';
import { scopedProvider } from 'nestjs-spring-scopes';
import { map } from 'rxjs';
import { expect, it } from 'vitest';
import { boot, onBothAdapters } from '../support/app.js';

onBothAdapters('a request-scoped global enhancer', (adapter) => {
  it('is a new instance for each request', async () => {
    class Once {
      calls = 0;
      canActivate() {
        return ++this.calls === 1;
      }
      intercept(_host: unknown, next: any) {
        return next.handle().pipe(map(() => ({ calls: ++this.calls })));
      }
    }
    @Controller()
    class Empty {
      @Get() show() {}
    }
    const providers = [APP_GUARD, APP_INTERCEPTOR].map((provide) =>
      scopedProvider({ provide, scope: 'request', useClass: Once }),
    );
    const { get } = await boot(adapter, { controllers: [Empty], providers });
    expect([(await get('/')).body, (await get('/')).body]).toEqual([{ calls: 1 }, { calls: 1 }]);
  });
});
