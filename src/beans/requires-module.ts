import { Catch, type ExceptionFilter, Inject, Optional, UseFilters } from '@nestjs/common';
import { moduleMissingError, REGISTRY } from './tokens.js';

class NeverThrown extends Error {}

const MARK = Symbol.for('nestjs-spring-scopes/requires-module');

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
      if (!registry) throw moduleMissingError(`${owner.name} uses ${feature}, so it`);
    }

    catch(error: unknown): never {
      throw error;
    }
  }
  UseFilters(ScopeModuleCheck)(owner);
}
