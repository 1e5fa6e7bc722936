import { ConflictException, ServiceUnavailableException } from '@nestjs/common';
import { ScopeError } from '../support/errors.js';
import { currentContext } from '../context/frame.js';
import { logFailure } from '../support/log.js';

export function lostRaceError(): ConflictException {
  return new ConflictException(
    'Another request changed this session at the same time. Nothing was saved; try again.',
  );
}

export function sessionEndedError(): ConflictException {
  return new ConflictException('The session has ended.');
}

export function lockTimeoutError(): ConflictException {
  return new ConflictException('The session is busy with other requests. Try again.');
}

/** Calls the store, and turns its being out of reach into a 503. */
export async function viaStore<T>(call: () => Promise<T>): Promise<T> {
  try {
    return await call();
  } catch (cause) {
    if (cause instanceof ScopeError) throw cause;
    logFailure('The session store failed', cause, currentContext()?.id);
    throw new ServiceUnavailableException('The session store is unavailable.', {
      cause,
      description: 'Service Unavailable',
    });
  }
}
