import { Logger } from '@nestjs/common';
import { inspect } from 'node:util';
import { isPromise, quietly } from './awaitable.js';

export const logger = new Logger('ScopeModule');

/** JSON on one line. JSON itself leaves the control characters and separators below unescaped. */
export function quote(value: unknown): string {
  return (JSON.stringify(value) ?? 'undefined').replace(
    /[\u007f-\u009f\u2028\u2029]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Whatever was thrown, as text. Anything can be thrown, and reading it can throw in turn. */
export function describeError(error: unknown): string {
  return (
    quietly(() => (error instanceof Error ? String(error) : inspect(error))) ??
    quietly(() => inspect(error, { customInspect: false })) ??
    'an error that cannot be printed'
  );
}

/** Logs a failure, and never throws. The error's message may hold a client's text, so it is quoted. */
export function logFailure(what: string, error: unknown, requestId?: string): void {
  const where = requestId === undefined ? '' : ` (request ${quote(requestId)})`;
  const stack = quietly(() => stackOf(error));
  quietly(() => logger.error(`${what}${where}: ${quote(describeError(error))}`, stack));
}

/**
 * For the result of a user's function that is not awaited. If it is a promise after all, its
 * rejection is logged, where it would otherwise end the process.
 */
export function logIfRejected(what: string, result: unknown, requestId?: string): void {
  if (isPromise(result)) result.catch((error: unknown) => logFailure(what, error, requestId));
}

/** The error's stack, with its message kept on the first line. */
function stackOf(error: unknown): string | undefined {
  if (!(error instanceof Error) || typeof error.stack !== 'string') return undefined;
  const start = error.message === '' ? -1 : error.stack.indexOf(error.message);
  const frames = error.stack
    .slice(start < 0 ? 0 : start + error.message.length)
    .split('\n')
    .filter((line) => line.startsWith('    at '));
  return [error.name, ...frames].join('\n');
}
