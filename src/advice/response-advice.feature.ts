import { type CallHandler, type ExecutionContext, StreamableFile } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { concatMap, from, type Observable, of, takeLast } from 'rxjs';
import { andThen, inTurn, isObject, isThenable } from '../support/awaitable.js';
import { runInFrame } from '../context/frame.js';
import { type HandlerKind, returnsBody } from '../internals/nest-handlers.js';
import { type Advice, covers } from '../routes/controller-advice.js';
import type { HandlerMethod } from '../routes/handler-method.js';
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
  ) {}

  configure(route: Route): void {
    if (route.kind !== 'http') return;
    const { handler } = route;
    const advice = this.#adviceFor(handler, handler);
    for (const { node } of advice) route.collaborators.add(node);
    route.bodyWriter = writerOf(advice, handler);
    if (route.bodyWriter && returnsBody(handler.controller, handler.methodName, route.method)) {
      this.#advised.add(route);
    }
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
        'beforeBodyWrite' in each.instance &&
        covers(each, selected) &&
        (!('supportsResponse' in each.instance) ||
          isSupported(
            each.instance.supportsResponse!(asked),
            `${each.type.name}.supportsResponse()`,
          )),
    );
  }

  #intercept(host: ExecutionContext, next: CallHandler): Observable<unknown> {
    const route = routeOf(host.getHandler(), host.getType());
    if (!route || !this.#advised.has(route)) return next.handle();
    const context = contextOfHost(host);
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
    let body = original;
    const advise = ({ instance }: Link): unknown =>
      andThen(instance.beforeBodyWrite(body, handler, context), (result) => void (body = result));
    return andThen(inTurn(advice, advise), () => body);
  };
}

function isStreamOrFile(body: unknown): boolean {
  return (
    isObject(body) &&
    (body instanceof StreamableFile ||
      body instanceof Response ||
      ArrayBuffer.isView(body) ||
      typeof body.pipe === 'function' ||
      Symbol.asyncIterator in body)
  );
}
