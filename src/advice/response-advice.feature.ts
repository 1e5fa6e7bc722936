import type { CallHandler, ExecutionContext } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { concatMap, from, type Observable, of, takeLast } from 'rxjs';
import { andThen, inTurn, isObject, isThenable } from '../support/awaitable.js';
import type { BootWarnings } from '../support/boot-warnings.js';
import { ScopeError } from '../support/errors.js';
import { type HandlerKind, returnsBody } from '../internals/nest/handlers.js';
import { returnTypeOf } from '../internals/nest/parameters.js';
import { isStreamOrFile } from '../internals/nest/results.js';
import { bodyKindOf } from '../body/media-type.js';
import type { Context } from '../context/context.js';
import { runInFrame } from '../context/frame.js';
import { type Advice, covers, REQUEST_ADVICE_METHODS } from '../routes/controller-advice.js';
import { type HandlerMethod, labelOf } from '../routes/handler-method.js';
import { type BodyWriter, type Route, type RouteFeature, routeOf } from '../routes/route.js';
import { contextOfHost } from '../routes/route-steps.js';
import { isSupported } from '../routes/supports.js';
import type { ResponseBodyAdvice } from './body-advice.js';

type Link = Advice<ResponseBodyAdvice>;

/** Runs response advice outside all of the application's interceptors. */
export class ResponseAdviceFeature implements RouteFeature {
  /** The routes whose own result is advised. An exception handler's is on all that have advice. */
  readonly #advised = new Set<Route>();

  constructor(
    private readonly advice: () => readonly Advice[],
    private readonly config: ApplicationConfig,
    private readonly warnings: BootWarnings,
  ) {}

  configure(route: Route): void {
    if (route.kind !== 'http') return;
    const { handler } = route;
    const advice = this.#adviceFor(handler, handler);
    for (const { node } of advice) route.collaborators.add(node);
    route.bodyWriter = writerOf(advice, handler);
    if (!route.bodyWriter || !returnsBody(handler.controller, handler.methodName, route.method))
      return;
    this.#advised.add(route);
    route.beforeHandler.push((context) => {
      if (context.slot(this) === route) return;
      throw new ScopeError(
        `${route.label} was reached without the interceptor that runs ${advice[0]!.type.name}, so its ` +
          "answer would go out unadvised.\nKeep the global interceptors and the handler's metadata " +
          'when you wrap or replace them.',
      );
    });
  }

  finish(kind: HandlerKind): void {
    if (kind !== 'http' || this.#advised.size === 0) return;
    this.config
      .getGlobalInterceptors()
      .unshift({ intercept: (host, next) => this.#intercept(host, next) });
  }

  /** For an exception handler that answers an error from outside any route. */
  writerOutsideRoutes(exceptionHandler: HandlerMethod): BodyWriter | undefined {
    return writerOf(this.#adviceFor(exceptionHandler, undefined), exceptionHandler);
  }

  #adviceFor(asked: HandlerMethod, selected: HandlerMethod | undefined): Link[] {
    return (this.advice() as Link[]).filter(
      (each) =>
        'beforeBodyWrite' in each.instance && covers(each, selected) && this.#supports(each, asked),
    );
  }

  #supports({ instance, type }: Link, handler: HandlerMethod): boolean {
    const has = (method: string): boolean => method in instance;
    if (has('supportsResponse') && !isSupported(instance, type.name, 'supportsResponse', handler))
      return false;
    if (!has('supports') || REQUEST_ADVICE_METHODS.some(has)) return true;
    const returned = returnTypeOf(handler.controller.prototype as object, handler.methodName);
    try {
      return isSupported(instance, type.name, 'supports', {
        ...handler,
        index: -1,
        type: returned,
      });
    } catch (error) {
      this.warnings.add(
        `${type.name}.supports() gave no answer for ${labelOf(handler)}, so the advice applies there.\n` +
          String(error),
      );
      return true;
    }
  }

  #intercept(host: ExecutionContext, next: CallHandler): Observable<unknown> {
    const route = routeOf(host.getHandler(), host.getType());
    if (!route || !this.#advised.has(route)) return next.handle();
    const context = contextOfHost(host);
    context.setSlot(this, route);
    // Nest sends only the last value of an Observable.
    return next.handle().pipe(
      takeLast(1),
      concatMap((body) => {
        const written = runInFrame(context, () => route.bodyWriter!(body, context));
        return isThenable(written) ? from(written) : of(written);
      }),
    );
  }
}

function writerOf(advice: readonly Link[], handler: HandlerMethod): BodyWriter | undefined {
  if (advice.length === 0) return undefined;
  return (original, context) => {
    if (isStreamOrFile(original) || context.exchange?.started) return original;
    const typeOfText = isObject(original) ? undefined : contentTypeOf(context);
    let body = original;
    const advise = ({ instance }: Link): unknown =>
      andThen(instance.beforeBodyWrite(body, handler, context), (result) => void (body = result));
    return andThen(inTurn(advice, advise), () => {
      if (typeOfText !== undefined && isObject(body) && !isStreamOrFile(body))
        labelAsJson(context, typeOfText);
      return body;
    });
  };
}

function contentTypeOf({ response }: Context): string | undefined {
  return response.getHeader('content-type')?.toString();
}

/** Advice has made an object of a text such as CSV. A type that the advice has set itself stays. */
function labelAsJson(context: Context, typeOfText: string): void {
  if (bodyKindOf(typeOfText) === 'json' || context.exchange?.started) return;
  if (contentTypeOf(context) !== typeOfText) return;
  const { response } = context;
  response.header('Content-Type', 'application/json; charset=utf-8');
  // It names a file of the old type.
  (response as unknown as { removeHeader(name: string): void }).removeHeader('Content-Disposition');
}
