// Each way to answer, with a beforeCompletion callback that the first byte has to wait for.
import { Controller, Get, Query, Res, Sse, StreamableFile } from '@nestjs/common';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { Preload, RequestContextHolder } from 'nestjs-spring-scopes';
import { from } from 'rxjs';
import { Desk, UnitOfWork, Visit } from './beans.js';
import { note, released } from './journal.js';

@Controller('held')
@Preload(UnitOfWork)
export class HeldController {
  constructor(
    private readonly desk: Desk,
    private readonly visit: Visit,
  ) {}

  @Get('value')
  value() {
    return { who: this.desk.who() };
  }

  @Get('own')
  own(@Res() response: any) {
    response.status(202).header('x-who', this.desk.who()).send({ own: true });
  }

  /** 500 kB in 50 pieces, so that the stream has to wait for the response to drain. */
  @Get('file')
  file() {
    const pieces = Array.from({ length: 50 }, (_, index) => Buffer.alloc(10_000, 65 + index));
    return new StreamableFile(Readable.from(pieces), { type: 'text/plain' });
  }

  @Sse('events')
  events(@Query('pause') pause?: string) {
    return from(this.twoEvents(pause !== undefined));
  }

  private async *twoEvents(pause: boolean) {
    yield { data: `first for ${this.desk.who()}` };
    if (pause) await released(this.visit.id);
    yield { data: `second for ${this.desk.who()}` };
  }

  /** The `compression` middleware keeps what is written until `flush()` is called. */
  @Get('written')
  async written(@Res() response: any) {
    const raw = response.raw ?? response;
    raw.setHeader('content-type', 'text/plain');
    raw.write('first;');
    raw.flush?.();
    await released(this.visit.id);
    raw.end(`second for ${this.desk.who()}`);
  }

  @Get('abandoned')
  async abandoned() {
    const left = once(RequestContextHolder.current().signal, 'abort');
    note(this.visit.id, 'started');
    await left;
    note(this.visit.id, `left by ${this.desk.who()}`);
    return {};
  }
}
