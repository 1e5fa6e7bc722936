import { type ArgumentsHost, Catch, type ExceptionFilter, type Type } from '@nestjs/common';

/**
 * A filter for exactly the errors that `claims` accepts. Nest picks one filter by `instanceof`, so
 * all other errors go on to the application's own filters as if this one were not there.
 */
export function claimingFilter(
  claims: (error: unknown) => boolean,
  handle: (error: unknown, host: ArgumentsHost) => unknown,
): ExceptionFilter {
  const claimed = { [Symbol.hasInstance]: claims } as unknown as Type;

  @Catch(claimed)
  class ClaimingFilter implements ExceptionFilter {
    catch(error: unknown, host: ArgumentsHost): unknown {
      return handle(error, host);
    }
  }
  return new ClaimingFilter();
}
