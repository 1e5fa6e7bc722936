import { Logger } from '@nestjs/common';
import { inspect } from 'node:util';

export const logger = new Logger('ScopeModule');

/** JSON on one line. JSON itself leaves the control characters and separators below unescaped. */
export function quote(value: unknown): string {
  return (JSON.stringify(value) ?? 'undefined').replace(
    /[\u007f-\u009f\u2028\u2029]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Logs a failure. The error's message may hold a client's text, so it is quoted. */
export function logFailure(what: string, error: unknown, requestId?: string): void {
  const where = requestId === undefined ? '' : ` (request ${quote(requestId)})`;
  const cause = error instanceof Error ? String(error) : inspect(error);
  logger.error(`${what}${where}: ${quote(cause)}`, stackOf(error));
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
