import { BadRequestException, Header, HttpCode, SetMetadata } from '@nestjs/common';
import {
  ControllerAdvice,
  ExceptionHandler,
  type HttpInputMessage,
  type RequestBodyAdvice,
  type RequestContext,
  type ResponseBodyAdvice,
} from 'nestjs-spring-scopes';
import { Desk } from './beans.js';

export const Sealed = () => SetMetadata('sealed', true);
export const Enveloped = () => SetMetadata('enveloped', true);

/** Stands for encryption. A sealed body is "sealed:" and base64, which no JSON parser accepts. */
@ControllerAdvice({ annotatedWith: 'sealed' })
export class SealAdvice implements RequestBodyAdvice, ResponseBodyAdvice {
  beforeBodyRead({ headers, body }: HttpInputMessage) {
    const [mark, content] = body.toString().split(':');
    if (mark !== 'sealed') throw new BadRequestException('The body is not sealed.');
    return { headers, body: Buffer.from(content, 'base64') };
  }

  beforeBodyWrite(body: unknown) {
    return `sealed:${Buffer.from(JSON.stringify(body)).toString('base64')}`;
  }
}

@ControllerAdvice({ annotatedWith: 'enveloped' })
export class EnvelopeAdvice implements RequestBodyAdvice<{ title?: string }>, ResponseBodyAdvice {
  constructor(private readonly desk: Desk) {}

  afterBodyRead(body: { title?: string }) {
    return { ...body, title: body.title?.trim() };
  }

  handleEmptyBody() {
    return { title: 'untitled', lines: [] };
  }

  beforeBodyWrite(data: unknown) {
    return { for: this.desk.who(), data };
  }
}

export class OutOfStock extends Error {}
export class Closed extends Error {}

@ControllerAdvice()
export class ErrorAdvice {
  @ExceptionHandler(Closed)
  @HttpCode(503)
  @Header('retry-after', '60')
  closed(_error: Closed, { id }: RequestContext) {
    return { closed: id };
  }
}
