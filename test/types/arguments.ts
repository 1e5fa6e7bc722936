import { ParseIntPipe } from '@nestjs/common';
import {
  createArgumentDecorator,
  type HandlerMethodArgumentResolver,
  type MethodParameter,
  type RequestContext,
} from 'nestjs-spring-scopes';
import { expectTypeOf } from 'vitest';

// It has no `implements` clause, so the type of the data comes from the method alone.
declare class PagingResolver {
  resolveArgument(
    parameter: MethodParameter,
    context: RequestContext,
    part?: 'page' | 'size',
  ): Promise<number>;
}
declare class NotAResolver {
  resolve(): number;
}

const Paging = createArgumentDecorator(PagingResolver);

expectTypeOf(Paging()).toEqualTypeOf<ParameterDecorator>();
Paging('size');
Paging('page', ParseIntPipe, new ParseIntPipe());
Paging(ParseIntPipe);

// @ts-expect-error: the resolver does not take this data.
Paging('offset');
// @ts-expect-error: only pipes follow the data.
Paging('page', 'size');
// @ts-expect-error: the class has no resolveArgument().
createArgumentDecorator(NotAResolver);

const _resolver: HandlerMethodArgumentResolver<number, string> = {
  resolveArgument(_parameter, _context, data) {
    expectTypeOf(data).toEqualTypeOf<string | undefined>();
    return 1;
  },
};
// @ts-expect-error: it resolves to another type.
const _wrong: HandlerMethodArgumentResolver<number> = { resolveArgument: async () => 'one' };
