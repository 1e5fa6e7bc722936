import { Body, Controller, Get, Header, Injectable, Post, SetMetadata } from '@nestjs/common';
import { ApplicationConfig } from '@nestjs/core';
import {
  ArgumentResolver,
  ControllerAdvice,
  ExceptionHandler,
  RequestContextHolder,
  RequestScope,
  Resolve,
} from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { boot, onBothAdapters } from '../support/app.js';
import { failureOf } from '../support/signals.js';

class Note {}

@Controller()
class Notes {
  @Post('marked') @SetMetadata('marked', true) marked(@Body() note: Note): Note {
    return note;
  }
  @Post('plain') plain(@Body() note: any) {
    return note;
  }
  @Get('csv')
  @Header('Content-Type', 'text/csv')
  @Header('Content-Disposition', 'attachment; filename=a.csv')
  csv() {
    return 'a,b';
  }
  @Get('page') page() {
    return {
      items: [1],
      async *[Symbol.asyncIterator]() {
        yield 'streamed';
      },
    };
  }
}

@ControllerAdvice()
class Envelope {
  beforeBodyWrite(data: unknown) {
    return { data };
  }
}

const matching = (...patterns: RegExp[]) => patterns.map((each) => expect.stringMatching(each));

onBothAdapters('response advice', (adapter) => {
  const bootWith = (...providers: any[]) => boot(adapter, { controllers: [Notes], providers });

  it.each([
    ['metadata', (returned: any) => returned.getMetadata('marked')],
    ['return type', (returned: any) => returned.type === Note],
  ])('is selected by supports(), from the %s', async (_name, test) => {
    @ControllerAdvice()
    class Selective extends Envelope {
      supports = test;
    }
    const { post, logs } = await bootWith(Selective);
    expect((await post('/marked', { a: 1 })).body).toEqual({ data: { a: 1 } });
    expect([(await post('/plain', { a: 1 })).body, logs]).toEqual([{ a: 1 }, []]);
  });

  it('applies, with a warning, where supports() gives no answer', async () => {
    @ControllerAdvice()
    class Late extends Envelope {
      supports() {
        return Promise.reject(new Error());
      }
    }
    const { post, logs } = await bootWith(Late);
    expect((await post('/plain', {})).body).toEqual({ data: {} });
    expect(logs[0]).toMatch(/^warn: Late.supports\(\) gave no answer for Notes.marked\(\)/);
  });

  it('labels as JSON a text that it has made an object of', async () => {
    const { body, headers } = await (await bootWith(Envelope)).get('/csv');
    expect([body, headers['content-type'], headers['content-disposition']]).toEqual([
      { data: 'a,b' },
      'application/json; charset=utf-8',
      undefined,
    ]);
  });

  it('leaves the type of a text that stays one', async () => {
    @ControllerAdvice()
    class Shout {
      beforeBodyWrite = (text: string) => text.toUpperCase();
    }
    const { text, headers } = await (await bootWith(Shout)).get('/csv');
    expect([text, headers['content-type']]).toEqual(['A,B', expect.stringMatching(/^text\/csv/)]);
  });

  it('sees an iterable, unless Nest streams it', async () => {
    const unadvised = (await (await bootWith()).get('/page')).text;
    const advised = (await (await bootWith(Envelope)).get('/page')).text;
    expect(advised).toBe(unadvised.includes('streamed') ? unadvised : `{"data":${unadvised}}`);
  });

  it('refuses the request where a tool has dropped its interceptor', async () => {
    const setup = (app: any) => (app.get(ApplicationConfig).getGlobalInterceptors = () => []);
    const { post, logs } = await boot(adapter, {
      controllers: [Notes],
      providers: [Envelope],
      setup,
    });
    expect((await post('/plain', { pin: 1 })).status).toBe(500);
    expect(logs).toEqual(
      matching(/Notes.plain\(\) was reached without the interceptor that runs Envelope/),
    );
  });

  it('works behind a Proxy, as do request advice and exception handlers', async () => {
    @ControllerAdvice()
    class Proxied extends Envelope {
      constructor() {
        super();
        return new Proxy(this, {});
      }
      afterBodyRead() {
        throw new RangeError();
      }
      @ExceptionHandler(RangeError) handle() {
        return 'handled';
      }
    }
    expect((await (await bootWith(Proxied)).post('/plain', { a: 1 })).body).toEqual({
      data: 'handled',
    });
  });
});

onBothAdapters('supports() on a request-scoped bean', (adapter) => {
  it('is asked at boot, and each request still has its own instance', async () => {
    @ControllerAdvice()
    @RequestScope()
    class Stamp {
      name = RequestContextHolder.current().request.headers['x-user'];
      supports(parameter: any) {
        return this.isMarked(parameter);
      }
      supportsResponse(handler: any) {
        return this.isMarked(handler);
      }
      isMarked(handler: any) {
        return handler.getMetadata('marked');
      }
      afterBodyRead() {
        return { read: this.name };
      }
      beforeBodyWrite(body: object) {
        return { ...body, written: this.name };
      }
    }
    const { post } = await boot(adapter, { controllers: [Notes], providers: [Stamp] });
    const answers = await Promise.all(
      ['ann', 'bob'].map((name) => post('/marked', {}, { 'x-user': name })),
    );
    expect(answers.map(({ body }) => body)).toEqual(
      ['ann', 'bob'].map((name) => ({ read: name, written: name })),
    );
    expect((await post('/plain', { a: 1 })).body).toEqual({ a: 1 });
  });

  it('works for a resolver too', async () => {
    @ArgumentResolver()
    @RequestScope()
    class NoteResolver {
      supportsParameter({ type }: any) {
        return type === Note;
      }
      resolveArgument() {
        return { text: 'resolved' };
      }
    }
    @Controller()
    class Resolving {
      @Get() get(@Resolve() note: Note) {
        return note;
      }
    }
    const { get } = await boot(adapter, { controllers: [Resolving], providers: [NoteResolver] });
    expect((await get('/')).body).toEqual({ text: 'resolved' });
  });

  it('names the fix where it needs an instance or a request', async () => {
    @ControllerAdvice()
    @RequestScope()
    class Stateful {
      enabled = true;
      supports() {
        return this.enabled;
      }
      afterBodyRead() {}
    }
    @ControllerAdvice()
    class Curious {
      supports() {
        return RequestContextHolder.current().active;
      }
      afterBodyRead() {}
    }
    for (const advice of [Stateful, Curious]) {
      const { message } = await failureOf(() =>
        boot(adapter, { controllers: [Notes], providers: [advice] }),
      );
      expect(message).toContain(`${advice.name}.supports() is asked once, at boot`);
      expect(message).not.toContain('runInRequestScope');
    }
  });
});

onBothAdapters('a method that a port from Spring has kept', (adapter) => {
  const warningsFor = async (...providers: any[]) =>
    (await boot(adapter, { controllers: [Notes], providers })).logs;

  it('is named on an advice', async () => {
    @ControllerAdvice()
    class Both {
      getOrder() {}
      preHandle() {}
      supports() {
        return true;
      }
      afterBodyRead(_body: any, _input: any, _parameter: any, _type: any, _converter: any) {}
      static handleEmptyBody() {}
      beforeBodyWrite() {}
    }
    @ControllerAdvice()
    class Errors {
      supports() {}
      supportsResponse() {}
      handleMethodArgumentNotValid() {}
      @ExceptionHandler(Error) handleExceptionInternal() {}
    }
    expect(await warningsFor(Both, Errors)).toEqual(
      matching(
        /Both has getOrder\(\).*\n.*'order'/,
        /Both has preHandle\(\).*\nUse a guard/,
        /Both.afterBodyRead\(\) takes 5 parameters.*\n.*\(body, parameter, context\)/,
        /Both.handleEmptyBody\(\) is static/,
        /Both.supports\(\) selects only its request advice/,
        /Errors has handleMethodArgumentNotValid\(\)/,
        /Errors has supportsResponse\(\) without beforeBodyWrite\(\)/,
        /Errors.supports\(\) is never asked/,
      ),
    );
  });

  it('is named on a resolver and on a scoped bean, unless a hook of ours can call it', async () => {
    @ArgumentResolver()
    class Ported {
      supports() {}
      resolveArgument(_parameter: any, _container: any, _request: any, _binders: any) {}
    }
    @RequestScope()
    class Connection {
      afterPropertiesSet() {}
      destroy() {}
    }
    @RequestScope()
    class Adapted extends Connection {
      onScopeInit() {}
      onScopeDestroy() {}
    }
    expect(await warningsFor(Ported, Connection, Adapted)).toEqual(
      matching(
        /Connection has afterPropertiesSet\(\).*\n.*onScopeInit/,
        /Connection has destroy\(\).*\n.*onScopeDestroy/,
        /Ported.resolveArgument\(\) takes 4 parameters/,
        /Ported has supports\(\).*\n.*supportsParameter/,
      ),
    );
  });

  it('is named on a provider with no @ControllerAdvice(), unless something injects it', async () => {
    @Injectable()
    class Unmarked {
      afterBodyRead() {}
    }
    @Injectable()
    class Caller {
      constructor(readonly helper: Unmarked) {}
    }
    expect(await warningsFor(Unmarked)).toEqual(
      matching(/Unmarked has afterBodyRead\(\), but no @ControllerAdvice/),
    );
    expect(await warningsFor(Unmarked, Caller)).toEqual([]);
  });
});
