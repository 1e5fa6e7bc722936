// Nest tests errors with `instanceof`, and hands its exception classes to nobody, so they must be
// loaded. A literal `require()` in a `try` is the one form that every bundler both resolves to the
// application's own copy and lets be missing. That is why this file is CommonJS in both builds.
// It has no type annotations, since Vitest reads a .cts file as plain JavaScript.
/* oxlint-disable typescript/explicit-module-boundary-types, typescript/no-unsafe-return */

export function requireMicroservices() {
  try {
    return require('@nestjs/microservices');
  } catch {
    return undefined;
  }
}

export function requireWebsockets() {
  try {
    return require('@nestjs/websockets');
  } catch {
    return undefined;
  }
}

// Nest 10 itself requires this very path, so whatever lets a bundler find or skip it applies here.
export function requireHandlerBinder() {
  try {
    return require('@nestjs/microservices/microservices-module');
  } catch {
    return undefined;
  }
}
