import { HttpException } from '@nestjs/common';

type ErrorClass = new (error: object) => Error;

/**
 * Nest tells a message's sender only of its transport's own exception, and calls any other an
 * internal error. The package is loaded on demand, since an HTTP-only application lacks it.
 */
export function translatingTo(
  packageName: string,
  className: string,
): (error: unknown) => Promise<never> {
  return async (error) => {
    if (!(error instanceof HttpException)) throw error;
    const exports = (await import(
      /* webpackIgnore: true */ /* @vite-ignore */ packageName
    )) as Record<string, ErrorClass>;
    const response = error.getResponse();
    const message =
      (typeof response === 'object' && (response as { message?: unknown }).message) ||
      error.message;
    throw new exports[className]!({ status: 'error', statusCode: error.getStatus(), message });
  };
}
