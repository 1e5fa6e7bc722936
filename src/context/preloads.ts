import type { ForwardReference, InjectionToken } from '@nestjs/common';
import { isTokenOrForwardRef } from '../support/forward-ref.js';
import { listOf } from '../support/option-checks.js';

/** Names a bean that is to be ready before the work starts. */
export type PreloadToken = InjectionToken | ForwardReference;

export const isPreloadList = listOf(isTokenOrForwardRef);

const PRELOAD = Symbol.for('nestjs-spring-scopes/preload');

/** What `@Preload()` names on a class or a method. */
export function preloadedBy(target: object): PreloadToken[] {
  return (Reflect.getMetadata(PRELOAD, target) as PreloadToken[] | undefined) ?? [];
}

export function addPreloads(target: object, tokens: readonly PreloadToken[]): void {
  Reflect.defineMetadata(PRELOAD, [...preloadedBy(target), ...tokens], target);
}

/** The same by the method's name, which still holds when another decorator has replaced the function. */
export function preloadedAt(holder: object, key: string | symbol): PreloadToken[] {
  return (Reflect.getOwnMetadata(PRELOAD, holder, key) as PreloadToken[] | undefined) ?? [];
}

export function addPreloadsAt(
  holder: object,
  key: string | symbol,
  tokens: readonly PreloadToken[],
): void {
  Reflect.defineMetadata(PRELOAD, [...preloadedAt(holder, key), ...tokens], holder, key);
}
