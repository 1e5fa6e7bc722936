import type {
  HandlerMethod,
  MethodParameter,
  RequestBodyAdvice,
  RequestContext,
  ResponseBodyAdvice,
} from 'nestjs-spring-scopes';
import { expectTypeOf } from 'vitest';

interface Order {
  quantity: number;
}

const _request: RequestBodyAdvice<Order> = {
  beforeBodyRead(input) {
    expectTypeOf(input.body).toEqualTypeOf<Buffer>();
    return input;
  },
  async afterBodyRead(body, parameter, context) {
    expectTypeOf(body).toEqualTypeOf<Order>();
    expectTypeOf(parameter).toEqualTypeOf<MethodParameter>();
    expectTypeOf(context).toEqualTypeOf<RequestContext>();
    return body;
  },
  handleEmptyBody(body) {
    expectTypeOf(body).toEqualTypeOf<Order | undefined>();
    return body;
  },
};

const _response: ResponseBodyAdvice<Order> = {
  beforeBodyWrite(body, handler) {
    expectTypeOf(body).toEqualTypeOf<Order>();
    expectTypeOf(handler).toEqualTypeOf<HandlerMethod>();
    return { data: body };
  },
};

// @ts-expect-error: advice has to return the body.
const _returnsNothing: RequestBodyAdvice<Order> = { afterBodyRead() {} };
// @ts-expect-error: it returns another type.
const _returnsAnother: RequestBodyAdvice<Order> = { afterBodyRead: () => ({ quantity: '1' }) };
// @ts-expect-error: the body is bytes, not text.
const _returnsText: RequestBodyAdvice = { beforeBodyRead: (input) => ({ ...input, body: 'text' }) };
// @ts-expect-error: supports() is asked synchronously.
const _supportsLater: RequestBodyAdvice = { supports: async () => true };
// @ts-expect-error: beforeBodyWrite() is required.
const _writesNothing: ResponseBodyAdvice = { supportsResponse: () => true };
