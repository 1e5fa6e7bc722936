import type { ExecutionContext, PipeTransform } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { isObject } from '../support/awaitable.js';
import type { BootWarnings } from '../support/boot-warnings.js';
import { ScopeError } from '../support/errors.js';
import { instanceForRequest, type ProviderNode } from '../internals/nest/container.js';
import { ExecutionContextHost } from '../internals/nest/filters.js';
import {
  type DeclaredParameter,
  extractParameter,
  parametersOf,
  pipeTypeOf,
} from '../internals/nest/parameters.js';
import { bodyOf } from '../routes/body/body-errors.js';
import { bodyKindOf } from '../body/media-type.js';
import type { Context } from '../context/context.js';
import { labelOf } from '../routes/handler-method.js';
import type { Route, Step } from '../routes/route.js';
import type { ExceptionHandlerMethod } from './exception-handler-map.js';

/** How to resolve a parameter, if it has one of this package's decorators. */
export type ResolverLookup = (
  site: Pick<Route, 'node' | 'handler' | 'label' | 'collaborators'>,
  parameter: DeclaredParameter,
) => Step | undefined;

/** Works out what one exception handler is called with. */
export class HandlerArguments {
  /** The resolvers that its parameters use. */
  readonly collaborators = new Set<ProviderNode>();
  readonly #parameters = new Map<DeclaredParameter, Step | undefined>();

  constructor(
    private readonly owner: ExceptionHandlerMethod,
    private readonly config: ApplicationConfig,
    resolverFor: ResolverLookup,
    warnings: BootWarnings,
  ) {
    const { node, handler } = owner;
    const site = { node, handler, label: labelOf(handler), collaborators: this.collaborators };
    for (const parameter of parametersOf(handler.controller, handler.methodName)) {
      try {
        this.#parameters.set(parameter, resolverFor(site, parameter));
      } catch (error) {
        if (!(error instanceof ScopeError)) throw error;
        warnings.add(error.message);
      }
    }
  }

  /** `next` is the third argument of Nest's filters. */
  async resolve(error: unknown, context: Context, next: unknown): Promise<unknown[]> {
    const { handler, method, declaration } = this.owner;
    const { errorIndex } = declaration;
    // A function's length leaves out defaults and rest parameters, one of which may want the context.
    const length = Math.max(method.length, errorIndex + 1, this.#parameters.size + 2);
    const args = Array.from({ length }, (_, index) => (index === errorIndex ? error : context));
    const { request, response } = context;
    const host = new ExecutionContextHost([request, response, next], handler.controller, method);
    for (const [parameter, resolver] of this.#parameters) {
      const value = resolver ? resolver(context) : this.#extract(parameter, context, host);
      // Awaiting Fastify's reply would wait for the answer that the handler has yet to give.
      args[parameter.index] =
        value === response ? value : await this.#applyPipes(await value, parameter, request);
    }
    return args;
  }

  #extract(parameter: DeclaredParameter, context: Context, host: ExecutionContext): unknown {
    if (parameter.kind === 'body') return receivedBody(context, parameter);
    const { controller, methodName } = this.owner.handler;
    return extractParameter(controller, methodName, parameter, host, this.config);
  }

  /** Only the parameter's own pipes run. A global one may be what has just refused this value. */
  async #applyPipes(
    given: unknown,
    parameter: DeclaredParameter,
    request: object,
  ): Promise<unknown> {
    const { node, handler } = this.owner;
    const type = pipeTypeOf(handler.controller, handler.methodName, parameter);
    const metadata = { type, metatype: parameter.type, data: parameter.data as string | undefined };
    let value = given;
    for (const each of parameter.pipes) {
      const provided = typeof each === 'function' ? node.host.injectables.get(each) : undefined;
      const pipe = (provided ? instanceForRequest(provided, request) : each) as PipeTransform;
      value = await pipe.transform(value, metadata);
    }
    return value;
  }
}

/** The body as it was received, or if that was not kept, as the request has it now. */
function receivedBody({ body, request }: Context, { type, data }: DeclaredParameter): unknown {
  const key = typeof data === 'string' && data !== '' ? data : undefined;
  const kept = !body.truncated && body.raw.length > 0;
  const structured = ['json', 'form'].includes(bodyKindOf(body.contentType));
  if (kept && key === undefined && type === Buffer) return body.raw;
  if (kept && key === undefined && type === String && typeof body.parsed !== 'string')
    return body.text;
  const whole = !kept ? bodyOf(request) : structured ? body.parsed : body.text;
  if (key === undefined) return whole;
  return isObject(whole) && Object.hasOwn(whole, key) ? whole[key] : undefined;
}
