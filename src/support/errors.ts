/** The mark of each of this package's classes. A user's subclass has none, and is known by its prototype alone. */
const brands = new Map<unknown, symbol>();

/** The base of every error about scopes and their set-up. */
export class ScopeError extends Error {
  /** The class's name, also in a minified build. */
  override name = 'ScopeError';

  /** Also recognises errors thrown by the other build (ESM or CommonJS) of this package. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    const brand = brands.get(this);
    return (
      Function.prototype[Symbol.hasInstance].call(this, value) ||
      (brand !== undefined && typeof value === 'object' && value !== null && brand in value)
    );
  }
}

/** A bean or the context was used where its scope is not active. */
export class ScopeNotActiveError extends ScopeError {
  /** The class's name, also in a minified build. */
  override name = 'ScopeNotActiveError';
}

/** A bean or the context was used after its scope had ended. */
export class ScopeEndedError extends ScopeError {
  /** The class's name, also in a minified build. */
  override name = 'ScopeEndedError';
}

/** A bean that is built asynchronously was used before anything had awaited it. */
export class BeanNotReadyError extends ScopeError {
  /** The class's name, also in a minified build. */
  override name = 'BeanNotReadyError';
}

/** Marks error classes for `instanceof`. The keys survive a minifier, which changes the names of classes. */
export function brandErrors(classes: Record<string, typeof ScopeError>): void {
  for (const [name, type] of Object.entries(classes)) {
    const brand = Symbol.for(`nestjs-spring-scopes/${name}`);
    brands.set(type, brand);
    Object.defineProperty(type.prototype, brand, { value: true });
  }
}

brandErrors({ ScopeError, ScopeNotActiveError, ScopeEndedError, BeanNotReadyError });

export const OPEN_A_SCOPE =
  'Wrap the work in runInRequestScope(), or put @WithRequestScope() on the method.';

export const KEEP_IT_OPEN =
  'Await the work, or start it with runInBackground(), which keeps the scope open. ' +
  'If a pool or an emitter calls it, wrap the callback in bindToScope().';
