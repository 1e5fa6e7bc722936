// An application whose handlers follow a script, and a generator of such scripts.
import {
  BadRequestException,
  Controller,
  Get,
  Query,
  Redirect,
  Res,
  Sse,
  StreamableFile,
  UseInterceptors,
} from '@nestjs/common';
import fc from 'fast-check';
import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { concat, map, of, throwError, timer } from 'rxjs';
import { times, turns } from '../../support/signals.js';

const rawOf = (response: any) => response.raw ?? response;
const LARGE = 'large '.repeat(60_000);

const STREAMS = {
  short: () => Readable.from(['one ', 'two'], { objectMode: false }),
  long: () => Readable.from(times(300, (index) => Buffer.alloc(1024, index))),
  missing: () => createReadStream(new URL('no-such-file', import.meta.url)),
  failing: () =>
    Readable.from(
      (async function* () {
        yield 'a start';
        await turns(5);
        throw new Error('the stream broke');
      })(),
      { objectMode: false },
    ),
};

/** What a handler may return. */
const RESULTS: Record<string, () => unknown> = {
  nothing: () => undefined,
  text: () => 'text',
  object: () => ({ some: ['thing'] }),
  large: () => ({ LARGE }),
  unserializable: () => ({ count: 1n }),
  observable: () => of('first', 'last'),
  refusal: () => Promise.reject(new BadRequestException('refused')),
  failure: () => Promise.reject(new Error('failed')),
};

const FILES = Object.fromEntries(
  Object.entries(STREAMS).map(([name, make]) => [`${name} file`, () => new StreamableFile(make())]),
);

/** Each gives a whole answer. */
const ANSWERS: Record<string, (response: any) => unknown> = {
  send: (response) => void response.send('sent'),
  json: (response) => void response.status(201).send({ sent: true }),
  'changed value'(response) {
    const items = ['a'];
    response.send(items);
    items.push('b');
  },
  '204': (response) => void response.status(204).send(),
  '422': (response) => void response.status(422).send({ no: true }),
  redirect: (response) => void response.status(302).redirect('/next'),
  end: (response) => void rawOf(response).end('ended'),
  'head and end': (response) =>
    void rawOf(response).writeHead(202, { 'cache-control': 'no-transform' }).end(),
};

/** Each starts an answer that takes a while. Even with no module, a second answer would race it. */
const STREAMED: Record<string, (response: any) => unknown> = {
  'large json': (response) => void response.send({ LARGE }),
  async writes(response) {
    const res = rawOf(response);
    res.setHeader('content-type', 'text/plain');
    res.write('one ');
    res.flush?.();
    await turns(3);
    res.end('two');
  },
  async 'write, then throw'(response) {
    // Without this, Nest 11 answers a second time on Fastify, and ends the process.
    response.hijack?.();
    rawOf(response).write('one');
    await turns(5);
    throw new Error('failed');
  },
  ...Object.fromEntries(
    Object.entries(STREAMS).map(([name, make]) => [
      `${name} stream`,
      (response: any) => {
        if (response.raw) return void response.send(make());
        const stream = make().on('error', () => response.destroy());
        stream.pipe(response.type('text'));
      },
    ]),
  ),
};

const OTHERS: Record<string, (response: any) => unknown> = {
  status: (response) => void response.status(203),
  header: (response) => void response.header('x-own', 'set'),
  'raw header': (response) => void rawOf(response).setHeader('x-raw', 'set'),
  type: (response) => void response.type('application/json'),
  pause: () => turns(3),
  throw: () => Promise.reject(new BadRequestException('thrown')),
};

const EVENTS: Record<string, () => unknown> = {
  two: () => of({ data: 'one' }, { data: 'two' }),
  later: () => timer(1).pipe(map(() => ({ data: LARGE }))),
  failing: () => concat(of({ data: 'one' }), timer(1).pipe(map(() => JSON.parse('{')))),
  refusal: () => throwError(() => new BadRequestException('refused')),
};

const nameIn = (...tables: object[]) => fc.constantFrom(...tables.flatMap(Object.keys));
const some = (...tables: object[]) => fc.array(nameIn(...tables), { maxLength: 3 });
const script = (
  routes: string[],
  steps: fc.Arbitrary<string[]>,
  result: fc.Arbitrary<string> = fc.constant('nothing'),
) =>
  fc.record({
    route: fc.constantFrom(...routes),
    steps,
    result,
    method: fc.constantFrom('GET', 'GET', 'GET', 'HEAD'),
  });
const joined = (...parts: fc.Arbitrary<string | string[]>[]) =>
  fc.tuple(...parts).map((each) => each.flat());

export const scripts = fc.oneof(
  script(['passthrough', 'envelope', 'redirect'], some(OTHERS), nameIn(RESULTS)),
  script(['passthrough'], some(OTHERS), nameIn(FILES)),
  script(['own'], joined(some(OTHERS), nameIn(STREAMED))),
  script(['own'], joined(some(OTHERS), nameIn(ANSWERS), some(OTHERS, ANSWERS))),
  script(['passthrough', 'envelope'], joined(nameIn(ANSWERS), some(OTHERS)), nameIn(RESULTS)),
  script(['events'], fc.constant([]), nameIn(EVENTS)).map((each) => ({ ...each, method: 'GET' })),
);

export const pathOf = ({ route, steps, result }: any) =>
  `/${route}?${new URLSearchParams({ steps: steps.join('|'), result }).toString()}`;

const envelope = {
  intercept: (_host: unknown, next: any) => next.handle().pipe(map((data) => ({ data }))),
};

/** `atStart` runs first in each handler. */
export function scriptedController(atStart: () => unknown) {
  async function follow({ steps, result }: any, response: any) {
    // A write after the end is an error event, with us or without.
    rawOf(response).on('error', () => {});
    await atStart();
    for (const step of steps.split('|').filter(Boolean)) {
      const pending: any = { ...ANSWERS, ...STREAMED, ...OTHERS }[step]!(response);
      if (pending) await pending;
    }
    return { ...RESULTS, ...FILES }[result]!();
  }

  @Controller()
  class Scripted {
    @Get('own') own(@Query() query: any, @Res() response: any) {
      return follow(query, response);
    }
    @Get('passthrough') passthrough(@Query() query: any, @Res({ passthrough: true }) res: any) {
      return follow(query, res);
    }
    @Get('envelope')
    @UseInterceptors(envelope)
    envelope(@Query() query: any, @Res({ passthrough: true }) response: any) {
      return follow(query, response);
    }
    @Get('redirect')
    @Redirect('/next')
    redirect(@Query() query: any, @Res({ passthrough: true }) response: any) {
      return follow(query, response);
    }
    @Sse('events') async events(@Query('result') result: string) {
      await atStart();
      return EVENTS[result]!();
    }
  }
  return Scripted;
}
