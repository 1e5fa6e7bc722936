import type { Request, Response } from 'express';
import type { FastifyReply, FastifyRequest } from 'fastify';
import {
  type CurrentUserResolver,
  type HandlerMethod,
  type HandlerMethodArgumentResolver,
  keyedScope,
  type MethodParameter,
  type RequestBodyAdvice,
  type RequestContext,
  type RequestLike,
  type ResponseBodyAdvice,
  type ResponseLike,
  runInRequestScope,
  ScopeModule,
} from 'nestjs-spring-scopes';

type OnExpress = RequestContext<Request, Response>;
type OnFastify = RequestContext<FastifyRequest, FastifyReply>;

declare const express: OnExpress;
declare const fastify: OnFastify;
declare const typedExpress: Request<{ id: number }, string, { a: 1 }, { page: number }>;
declare const typedFastify: FastifyRequest<{ Params: { id: number }; Body: { a: 1 } }>;

const _requests: RequestLike[] = [express.request, fastify.request, typedExpress, typedFastify];
const _responses: ResponseLike[] = [express.response, fastify.response];
const _contexts: RequestContext[] = [express, fastify];
void runInRequestScope(() => {}, { request: fastify.request });

// What reads a parameter through our own type needs no cast either.
const _shop = ({ request }: RequestContext): string | undefined => request.params?.shop;

class _ExpressAdvice implements RequestBodyAdvice, ResponseBodyAdvice {
  supports(parameter: MethodParameter) {
    return parameter.index === 0;
  }
  afterBodyRead(_body: unknown, _parameter: MethodParameter, { request }: OnExpress) {
    return request.ip;
  }
  beforeBodyWrite(_body: unknown, _handler: HandlerMethod, { response }: OnExpress) {
    return response.locals;
  }
}

class _FastifyResolver implements HandlerMethodArgumentResolver, CurrentUserResolver {
  resolveArgument(_parameter: MethodParameter, { request }: OnFastify) {
    return request.routeOptions.url;
  }
  resolveUser({ response }: OnFastify) {
    return response.elapsedTime;
  }
}

ScopeModule.forRoot({
  requestId: { trustIncoming: (request: Request) => request.secure },
  session: { key: (request: FastifyRequest) => request.hostname },
  scopes: { host: keyedScope({ key: ({ request }: OnExpress) => request.hostname }) },
});

// @ts-expect-error: it has no headers.
const _notARequest: RequestLike = { method: 'GET', url: '/' };
// @ts-expect-error: it cannot set a status.
const _notAResponse: ResponseLike = { statusCode: 200 };
