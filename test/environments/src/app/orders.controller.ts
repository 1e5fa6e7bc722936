// Bodies and arguments: advice, filling, resolvers, exception handlers and the cached body.
import { Body, Controller, Get, HttpCode, Injectable, Post } from '@nestjs/common';
import { PartialType } from '@nestjs/mapped-types';
import { Exclude, Type } from 'class-transformer';
import { IsOptional, IsString, ValidateNested } from 'class-validator';
import {
  ArgumentResolver,
  createArgumentDecorator,
  CurrentUser,
  ExceptionHandler,
  fromRequestId,
  fromUser,
  type HandlerMethodArgumentResolver,
  InjectId,
  InjectValue,
  type MethodParameter,
  Preload,
  RequestAttribute,
  type RequestContext,
  Resolve,
} from 'nestjs-spring-scopes';
import { Closed, Enveloped, OutOfStock, Sealed } from './advice.js';
import { CHANNEL, Desk, UnitOfWork } from './beans.js';

class Line {
  @IsString() product: string;
  @InjectValue(fromUser('name')) owner: string;
}

// Only class-transformer's storage says that this class is nested in an order.
class Gift {
  @InjectValue(fromUser('name')) giver: string;
}

class Order {
  @InjectId({ from: fromRequestId() }) id: string;
  @IsString() title: string;
  @ValidateNested({ each: true }) @Type(() => Line) lines: Line[];
  @IsOptional() @Type(() => Gift) gift?: Gift;
}

class Memo {
  @IsString() text: string;
  @InjectValue(fromUser('name')) author: string;
}

class MemoChange extends PartialType(Memo) {}

class Shortage {
  @Exclude() readonly supplier = 'a trade secret';

  constructor(readonly sent: unknown) {}
}

class Page {
  constructor(readonly number: number) {}
}

@ArgumentResolver()
export class PageResolver implements HandlerMethodArgumentResolver {
  supportsParameter({ type }: MethodParameter) {
    return type === Page;
  }

  resolveArgument(_parameter: MethodParameter, { request }: RequestContext) {
    return new Page(Number(request.query?.page));
  }
}

@Injectable()
export class GreetingResolver implements HandlerMethodArgumentResolver<string, string> {
  constructor(private readonly desk: Desk) {}

  async resolveArgument(_parameter: MethodParameter, _context: RequestContext, word = 'Hello') {
    return `${word}, ${this.desk.who()}`;
  }
}

export const Greeting = createArgumentDecorator(GreetingResolver);

@Controller('orders')
export class OrdersController {
  @Post()
  @Enveloped()
  create(@Body() order: Order) {
    return order;
  }

  @Post('change')
  change(@Body() change: MemoChange) {
    return change;
  }

  @Post('sealed')
  @Sealed()
  sealed(@Body() { text, author }: Memo) {
    return { length: text.length, author };
  }

  @Get('arguments')
  resolved(
    @CurrentUser('name') name: string,
    @Greeting('Welcome') greeting: string,
    @Resolve() page: Page,
    @RequestAttribute(CHANNEL) channel: string,
  ) {
    return { name, greeting, page: page.number, channel };
  }

  @Post('short')
  @Preload(UnitOfWork)
  short(@Body() _memo: Memo) {
    throw new OutOfStock();
  }

  @Get('closed')
  closed() {
    throw new Error('No till answers.', { cause: new Closed() });
  }

  @Post('crash')
  crash(@Body() _memo: Memo) {
    throw new Error('The till is on fire.');
  }

  @ExceptionHandler(OutOfStock)
  @HttpCode(409)
  outOfStock(_error: OutOfStock, { body }: RequestContext) {
    return new Shortage(body.redacted());
  }
}
