import type { HttpException } from '@nestjs/common';
import { BaseExceptionFilter } from '@nestjs/core';
import { isObject } from '../support/awaitable.js';

export const PROBLEM_JSON = 'application/problem+json; charset=utf-8';

const nestsFilter = new BaseExceptionFilter();

/** An `HttpException`, of whichever copy of Nest. */
export function isHttpException(value: unknown): value is HttpException {
  return (
    isObject(value) &&
    typeof value.getStatus === 'function' &&
    typeof value.getResponse === 'function'
  );
}

/** The status that an error carries, if Nest would answer with it. */
export function ownStatusOf(error: unknown): number | undefined {
  if (isHttpException(error)) return error.getStatus();
  if (!nestsFilter.isHttpError(error)) return undefined;
  return isStatusFrom(200, error.statusCode) ? error.statusCode : undefined;
}

/** The body that Nest would send for an exception. */
export function bodyOf(exception: HttpException): unknown {
  const response: unknown = exception.getResponse();
  if (isObject(response)) return response;
  const { errorCode } = exception as { errorCode?: unknown };
  return { statusCode: exception.getStatus(), message: response, errorCode };
}

/** Whether `value` has the form of an RFC 9457 problem: an error's status, and a title. */
export function isProblem(value: unknown): value is { status: number } {
  return isObject(value) && isStatusFrom(400, value.status) && typeof value.title === 'string';
}

function isStatusFrom(lowest: number, value: unknown): boolean {
  return Number.isInteger(value) && (value as number) >= lowest && (value as number) <= 599;
}
