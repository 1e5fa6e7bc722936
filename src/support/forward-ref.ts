import type { InjectionToken } from '@nestjs/common';
import { isObject } from './awaitable.js';
import { check, isToken } from './option-checks.js';

export function isForwardRef(token: unknown): token is { forwardRef: () => InjectionToken } {
  return isObject(token) && 'forwardRef' in token;
}

/** The token that a `forwardRef()` stands for. Any other is its own. */
export function followed(token: unknown): InjectionToken {
  return isForwardRef(token) ? token.forwardRef() : (token as InjectionToken);
}

export const isTokenOrForwardRef = check(
  isToken.expected,
  (token) => isForwardRef(token) || isToken.accepts(token),
);
