import { HttpException } from '@nestjs/common';
import { isObject } from '../../support/awaitable.js';
import { logger } from '../../support/log.js';
import { requireMicroservices, requireWebsockets } from './optional-peers.cjs';

type ErrorClass = new (error: object) => Error;

/** What a sender is told of an HTTP error. */
export interface ErrorReply {
  readonly status: 'error';
  readonly statusCode: number;
  readonly message: unknown;
}

const EXCEPTIONS = {
  RpcException: { packageName: '@nestjs/microservices', load: requireMicroservices },
  WsException: { packageName: '@nestjs/websockets', load: requireWebsockets },
};

type ExceptionName = keyof typeof EXCEPTIONS;

/**
 * Makes the function that rethrows an HTTP error as a transport's own exception. Nest tells a
 * sender only of those, and calls any other error "Internal server error".
 */
export function translatingTo(
  name: ExceptionName,
  adapt: (reply: ErrorReply) => object = (reply): object => reply,
): (error: unknown) => Promise<never> {
  const loading = loadException(name);
  return async (error) => {
    const Exception = await loading;
    if (!Exception || !(error instanceof HttpException)) throw error;
    const response: unknown = error.getResponse();
    const message = (isObject(response) && response.message) || error.message;
    throw new Exception(adapt({ status: 'error', statusCode: error.getStatus(), message }));
  };
}

async function loadException(name: ExceptionName): Promise<ErrorClass | undefined> {
  const { packageName, load } = EXCEPTIONS[name];
  try {
    // `require()` fails under Jest's ES modules, and in an ES bundle that leaves the package outside.
    const exports: unknown =
      load() ?? (await import(/* webpackIgnore: true */ /* @vite-ignore */ packageName));
    return (exports as Record<ExceptionName, ErrorClass>)[name];
  } catch {
    logger.warn(
      `${name} could not be loaded, so a sender will be told "Internal server error" in place of ` +
        `a 401 or another HTTP error.\nMake ${packageName} resolvable from nestjs-spring-scopes.`,
    );
    return undefined;
  }
}
