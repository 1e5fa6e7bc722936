import { Catch, type ExceptionFilter, Inject, Optional, UseFilters } from '@nestjs/common';
import { isObject } from '../support/awaitable.js';
import { logger } from '../support/log.js';
import { moduleMissingError, REGISTRY } from './tokens.js';

class NeverThrown extends Error {}

const MARK = Symbol.for('nestjs-spring-scopes/requires-module');

/** False for what is injected with no ScopeModule: nothing, or a mock from a test's `useMocker()`. */
export function isRegistry(injected: unknown): boolean {
  return isObject(injected) && injected[REGISTRY] === true;
}

/**
 * Makes an application that uses `owner` without ScopeModule fail at boot. Nest builds the filters
 * of every controller and provider, and one that catches nothing costs a request nothing.
 */
export function requireScopeModule(owner: Function, feature: string): void {
  if (Reflect.hasMetadata(MARK, owner)) return;
  Reflect.defineMetadata(MARK, true, owner);

  @Catch(NeverThrown)
  class ScopeModuleCheck implements ExceptionFilter {
    constructor(@Optional() @Inject(REGISTRY) registry: unknown) {
      if (isRegistry(registry)) return;
      const error = moduleMissingError(`${owner.name} uses ${feature}, so it`);
      if (!registry) throw error;
      // A test that mocks all that is missing may only call the methods, which works without it.
      logger.warn(error.message);
    }

    catch(error: unknown): never {
      throw error;
    }
  }
  UseFilters(ScopeModuleCheck)(owner);
}
