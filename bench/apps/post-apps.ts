import {
  Body,
  type CallHandler,
  type CanActivate,
  Controller,
  createParamDecorator,
  type ExecutionContext,
  Injectable,
  type NestInterceptor,
  Post,
  UnauthorizedException,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { randomUUID } from 'node:crypto';
import {
  ControllerAdvice,
  CurrentUser,
  fromUser,
  fromUuid,
  InjectId,
  InjectValue,
  type RequestBodyAdvice,
  type RequestLike,
  ScopeModule,
} from 'nestjs-spring-scopes';
import type { Observable } from 'rxjs';
import type { App } from './start-app.js';

interface User {
  id: unknown;
}

interface Order {
  id: string;
  ownerId: unknown;
  note: string;
  lines: unknown[];
}

const summaryOf = ({ id, ownerId, note, lines }: Order, user: User): object => ({
  id: id.length,
  ownerId,
  note,
  lines: lines.length,
  user: user.id,
});

const trimmed = (order: Order): Order => ({ ...order, note: order.note.trim() });

@Controller()
class Counts {
  @Post()
  count(@Body() order: Order): object {
    return { lines: order.lines.length };
  }
}

@Injectable()
class Login implements CanActivate {
  canActivate(host: ExecutionContext): boolean {
    const request = host.switchToHttp().getRequest<RequestLike>();
    request.user = { id: request.headers['x-tenant'] };
    return true;
  }
}

function byHand(): App {
  @Injectable()
  class Prepare implements NestInterceptor {
    intercept(host: ExecutionContext, next: CallHandler): Observable<unknown> {
      const request = host.switchToHttp().getRequest<RequestLike>();
      if (!request.user) throw new UnauthorizedException();
      const order = trimmed(request.body as Order);
      order.id = randomUUID();
      order.ownerId = (request.user as User).id;
      request.body = order;
      return next.handle();
    }
  }
  const SignedIn = createParamDecorator(
    (_data, host) => host.switchToHttp().getRequest<RequestLike>().user,
  );

  @Controller()
  class Orders {
    @Post()
    @UseGuards(Login)
    @UseInterceptors(Prepare)
    create(@Body() order: Order, @SignedIn() user: User): object {
      return summaryOf(order, user);
    }
  }
  return { controllers: [Orders] };
}

function withPipeline(): App {
  class CreateOrder implements Order {
    @InjectId({ from: fromUuid() }) id!: string;
    @InjectValue(fromUser('id')) ownerId: unknown;
    note!: string;
    lines!: unknown[];
  }

  @ControllerAdvice()
  class Trim implements RequestBodyAdvice<Order> {
    afterBodyRead(order: Order): Order {
      return trimmed(order);
    }
  }

  @Controller()
  class Orders {
    @Post()
    @UseGuards(Login)
    create(@Body() order: CreateOrder, @CurrentUser() user: User): object {
      return summaryOf(order, user);
    }
  }
  return { imports: [ScopeModule.forRoot()], controllers: [Orders], providers: [Trim] };
}

export const postApps = {
  'without the module': (): App => ({ controllers: [Counts] }),
  'ours, body cache only': (): App => ({ imports: [ScopeModule.forRoot()], controllers: [Counts] }),
  'by hand, in an interceptor': byHand,
  'ours, with advice, filling and @CurrentUser': withPipeline,
};
