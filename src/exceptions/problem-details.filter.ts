import { type ArgumentsHost, Catch } from '@nestjs/common';
import { STATUS_CODES } from 'node:http';
import { isObject } from '../support/awaitable.js';
import { logFailure } from '../support/log.js';
import type { RequestLike } from '../context/request-context.js';
import { contextOfRequest } from '../context/request-link.js';
import { clearBodyHeaders } from '../routes/body-headers.js';
import { isHttpException, PROBLEM_JSON } from './error-answers.js';
import { pathOf, RequestBodyExceptionFilter } from './request-body-exception.filter.js';

/** An error response in the form of RFC 9457. */
export interface ProblemDetails {
  /** A URI for the kind of problem. */
  type: string;
  /** A short summary, the same for each problem of this type. */
  title: string;
  /** The HTTP status. */
  status: number;
  /** What went wrong this time. Left out for an error that is no `HttpException`. */
  detail?: string;
  /** The path of the request. */
  instance: string;
  /** Such as `requestId`, and the `errors` of a failed validation. */
  [extension: string]: unknown;
}

/** Logs as `RequestBodyExceptionFilter` does, and answers with `application/problem+json`. */
@Catch()
export class ProblemDetailsFilter extends RequestBodyExceptionFilter {
  /** Sends the problem. */
  protected override respond(exception: unknown, host: ArgumentsHost): void {
    const adapter = this.adapterFor(host);
    const response: unknown = host.getArgByIndex(1);
    if (adapter.isHeadersSent(response)) return super.respond(exception, host);
    const problem = this.toProblem(exception, host);
    if (!isHttpException(exception) && problem.status >= 500) {
      logFailure('A request failed', exception, contextOfRequest(host.getArgByIndex(0))?.id);
    }
    clearBodyHeaders(response);
    // A filter for a middleware's error on Fastify gets Node's own response, which has no header().
    const target = response as Record<
      'header' | 'setHeader',
      (name: string, value: string) => void
    >;
    target['header' in target ? 'header' : 'setHeader']('Content-Type', PROBLEM_JSON);
    adapter.reply(response, JSON.stringify(problem), problem.status);
  }

  /** Builds the response body. Override it to add members or types of your own. */
  protected toProblem(exception: unknown, host: ArgumentsHost): ProblemDetails {
    const request = host.getArgByIndex<RequestLike>(0);
    const status = this.statusOf(exception);
    const { message, members } = this.explain(exception, status);
    return {
      type: 'about:blank',
      title: STATUS_CODES[status] ?? 'Error',
      ...(Array.isArray(message) && { detail: 'The request is not valid.', errors: message }),
      ...(typeof message === 'string' && { detail: withoutBodyExcerpt(message) }),
      ...members,
      status,
      instance: pathOf(request),
      requestId: contextOfRequest(request)?.id,
    };
  }

  private explain(exception: unknown, status: number): { message?: unknown; members?: object } {
    if (!isHttpException(exception)) {
      const { message, expose } = Object(exception) as { message?: unknown; expose?: unknown };
      return status < 500 && expose !== false ? { message } : {};
    }
    const response = exception.getResponse();
    if (!isObject(response) || Array.isArray(response)) return { message: response };
    const { message, statusCode: _status, error: _title, ...members } = response;
    return { message, members };
  }
}

/** `JSON.parse` quotes a piece of its input, and Express passes that message on. */
function withoutBodyExcerpt(message: string): string {
  return message.endsWith('is not valid JSON') && message.includes('"')
    ? 'The request body is not valid JSON.'
    : message;
}
