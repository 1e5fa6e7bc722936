import { type ArgumentsHost, Catch, HttpStatus, Logger } from '@nestjs/common';
import { type AbstractHttpAdapter, BaseExceptionFilter } from '@nestjs/core';
import { quote } from '../support/log.js';
import type { RequestContext, RequestLike } from '../context/request-context.js';
import { contextOfRequest } from '../context/request-link.js';
import { bareAdapter } from './bare-adapter.js';
import { isHttpException } from './error-answers.js';

/**
 * Logs each 5xx with the method, the path, the request id and the redacted body, and answers as
 * Nest would. Subclass it to change `log` or `respond`.
 */
@Catch()
export class RequestBodyExceptionFilter extends BaseExceptionFilter {
  /** Where `log` writes. */
  protected readonly logger: Logger = new Logger(this.constructor.name);

  /** Logs the error if it is a 5xx, and answers it. */
  override catch(exception: unknown, host: ArgumentsHost): void {
    // Nest gives its own answer to a GraphQL or message error when the filter returns nothing.
    if (host.getType() !== 'http') return;
    const context = contextOfRequest(host.getArgByIndex(0));
    const status = this.statusOf(exception);
    if (context?.active && status >= 500) this.log(exception, status, context);
    this.respond(exception, host);
  }

  /** The status that Nest gives the error. */
  protected statusOf(exception: unknown): number {
    if (isHttpException(exception)) return exception.getStatus();
    return this.isHttpError(exception) ? exception.statusCode : HttpStatus.INTERNAL_SERVER_ERROR;
  }

  /** Writes one line. The query string is left out, since it may hold secrets. */
  protected log(_exception: unknown, status: number, context: RequestContext): void {
    const { request, body, id } = context;
    const redacted = body.redacted();
    const unparsed = body.truncated
      ? 'truncated'
      : body.contentType === undefined
        ? 'none'
        : 'not parsed';
    const shown = redacted === undefined ? `(${unparsed})` : quote(redacted);
    this.logger.error(
      `${status} on ${request.method} ${quote(pathOf(request))}, request ${quote(id)}, body ${shown}`,
    );
  }

  /** Sends the response. */
  protected respond(exception: unknown, host: ArgumentsHost): void {
    new BaseExceptionFilter(this.adapterFor(host)).catch(exception, host);
  }

  /** The HTTP adapter, which a filter made with `new` need not be given. */
  protected adapterFor(host: ArgumentsHost): AbstractHttpAdapter {
    const own =
      (this.applicationRef as AbstractHttpAdapter | undefined) ?? this.httpAdapterHost?.httpAdapter;
    return own ?? contextOfRequest(host.getArgByIndex(0))?.app?.host.httpAdapter() ?? bareAdapter;
  }
}

export function pathOf(request: RequestLike): string {
  return ((request as { originalUrl?: string }).originalUrl ?? request.url).split('?', 1)[0]!;
}
