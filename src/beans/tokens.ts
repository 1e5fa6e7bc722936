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

export function nameOf(token: unknown): string {
  return typeof token === 'function' ? token.name : String(token);
}

export function moduleMissingError(user: string): ScopeError {
  return new ScopeError(
    `${user} needs ScopeModule, and this application has none.\n` +
      'Add ScopeModule.forRoot() to the imports of the root module.',
  );
}
