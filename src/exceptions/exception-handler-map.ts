import type { Type } from '@nestjs/common';
import { isObject } from '../support/awaitable.js';
import { ScopeError } from '../support/errors.js';
import { isForOwnError, ownErrorOf } from '../support/factory-error.js';
import type { Method } from '../support/wrap-method.js';
import type { ProviderNode } from '../internals/nest/container.js';
import { describeHandler, type HandlerMethod } from '../routes/handler-method.js';
import { methodsOf } from '../routes/route-table.js';
import {
  type ErrorType,
  type HandlerDeclaration,
  ownDeclarationOf,
} from './exception-handler.decorator.js';

/** How many causes of an error are tried after the error itself. */
const MAX_CAUSES = 8;

export interface ExceptionHandlerMethod {
  readonly node: ProviderNode;
  readonly handler: HandlerMethod;
  readonly method: Method;
  readonly declaration: HandlerDeclaration;
}

export interface Match extends ExceptionHandlerMethod {
  /** The error, or the cause of it, that the method handles. */
  readonly error: unknown;
}

/** The `@ExceptionHandler()` methods of one class. */
export class ExceptionHandlerMap {
  readonly #byType = new Map<ErrorType, ExceptionHandlerMethod & { depth: number }>();

  constructor(node: ProviderNode, type: Type) {
    for (const [name, method] of methodsOf(type)) {
      const found = declarationOf(type, name);
      if (!found) continue;
      const { declaration, depth } = found;
      const entry = { ...found, node, method, handler: describeHandler(type, name, method) };
      for (const handled of new Set(declaration.types)) {
        const rival = this.#byType.get(handled);
        if (rival?.depth === depth) {
          throw new ScopeError(
            `${type.name} has two exception handlers for ${handled.name}: ${rival.handler.methodName}() ` +
              `and ${name}().\nKeep one of them.`,
          );
        }
        // A subclass's handler takes the place of an inherited one.
        if (!rival || depth < rival.depth) this.#byType.set(handled, entry);
      }
    }
  }

  get methods(): ExceptionHandlerMethod[] {
    return [...new Set(this.#byType.values())];
  }

  find(thrown: unknown): Match | undefined {
    for (let error = thrown, depth = 0; depth <= MAX_CAUSES; depth++) {
      const method = this.#nearest(error);
      if (method) {
        // A factory's failure also passes for what the factory threw, and a handler for that gets it.
        const own = ownErrorOf(error);
        return {
          ...method,
          error: own && isForOwnError(method.declaration.types, own) ? own : error,
        };
      }
      if (!isObject(error) || error.cause === undefined) return undefined;
      error = error.cause;
    }
    return undefined;
  }

  #nearest(error: unknown): ExceptionHandlerMethod | undefined {
    let best: ErrorType | undefined;
    for (const type of this.#byType.keys()) {
      const matches = type === Object || error instanceof type;
      if (matches && (!best || best === Object || type.prototype instanceof best)) best = type;
    }
    return best && this.#byType.get(best);
  }
}

/** `depth` counts the superclasses between `type` and the one that declares the handler. */
function declarationOf(
  type: Type,
  methodName: string,
): { declaration: HandlerDeclaration; depth: number } | undefined {
  let prototype = type.prototype as object | null;
  for (
    let depth = 0;
    prototype;
    depth++, prototype = Object.getPrototypeOf(prototype) as object | null
  ) {
    const declaration = ownDeclarationOf(prototype, methodName);
    if (declaration) return { declaration, depth };
  }
  return undefined;
}
