import { Inject } from '@nestjs/common';
import { ScopeError } from '../support/errors.js';

// Nest prints a token that it cannot find, so these descriptions name the fix.
export const REGISTRY = Symbol.for('ScopeModule.forRoot()');
export const REQUEST_PROXY = Symbol.for('@InjectRequest(), which needs ScopeModule.forRoot()');
export const RESPONSE_PROXY = Symbol.for('@InjectResponse(), which needs ScopeModule.forRoot()');
export const SESSION_PROXY = Symbol.for('@InjectSession(), which needs ScopeModule.forRoot()');

/** In the `inject` list of a scoped provider, the key of its scope's instance, such as the tenant. */
export const SCOPE_KEY: unique symbol = Symbol.for(
  '@InjectScopeKey(), which works in scoped beans only',
);

/** Injects a proxy of the current request, into any provider. */
export function InjectRequest(): PropertyDecorator & ParameterDecorator {
  return Inject(REQUEST_PROXY);
}

/** Injects a proxy of the current response, into any provider. */
export function InjectResponse(): PropertyDecorator & ParameterDecorator {
  return Inject(RESPONSE_PROXY);
}

/** Injects a proxy of the current `request.session`, into any provider. */
export function InjectSession(): PropertyDecorator & ParameterDecorator {
  return Inject(SESSION_PROXY);
}

/** Injects the key of the bean's scope instance, such as the tenant of a `keyedScope`. */
export function InjectScopeKey(): PropertyDecorator & ParameterDecorator {
  return Inject(SCOPE_KEY);
}

export function nameOf(token: unknown): string {
  return typeof token === 'function' ? token.name : String(token);
}

export function moduleMissingError(user: string): ScopeError {
  return new ScopeError(
    `${user} needs ScopeModule, and this application has none.\n` +
      'Add ScopeModule.forRoot() to the imports of the root module.',
  );
}
