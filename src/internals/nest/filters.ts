// How Nest chooses and runs exception filters.
import type { ArgumentsHost, Type } from '@nestjs/common';
import * as keys from '@nestjs/common/constants.js';
import {
  type AbstractHttpAdapter,
  type ApplicationConfig,
  ContextIdFactory,
  type ModuleRef,
} from '@nestjs/core';
import { STATIC_CONTEXT } from '@nestjs/core/injector/constants.js';
import { RouterExceptionFilters } from '@nestjs/core/router/router-exception-filters.js';
import { read } from '../metadata.js';
import type { ProviderNode } from './container.js';

/** Whether the `@Catch()` of a filter, given as a class or an instance, covers `error`. */
export function catches(filter: unknown, error: unknown): boolean {
  const type = typeof filter === 'function' ? filter : (filter as object).constructor;
  const caught = read<Type[]>(keys.FILTER_CATCH_EXCEPTIONS, type) ?? [];
  return caught.length === 0 || caught.some((each) => error instanceof each);
}

/** Sends `error` through the filters that Nest would choose from for a handler, or for none. */
export function runExceptionFilters(
  app: { moduleRef: ModuleRef; config: ApplicationConfig; adapter: AbstractHttpAdapter },
  handler: { node: ProviderNode; method: object } | undefined,
  error: unknown,
  host: ArgumentsHost,
): void {
  const { container } = app.moduleRef as unknown as { container: never };
  const node = handler?.node;
  const perRequest = node && !node.isDependencyTreeStatic();
  new RouterExceptionFilters(container, app.config, app.adapter)
    .create(
      node?.instance ?? {},
      (handler?.method ?? runExceptionFilters) as never,
      node?.host.token,
      perRequest ? ContextIdFactory.getByRequest(host.getArgByIndex<object>(0)) : STATIC_CONTEXT,
      node?.id,
    )
    .next(error as Error, host);
}

export { ExecutionContextHost } from '@nestjs/core/helpers/execution-context-host.js';
