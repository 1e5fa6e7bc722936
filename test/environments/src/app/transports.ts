// The same singleton in a job, a GraphQL resolver, a gateway and a microservice.
import {
  type CanActivate,
  Controller,
  type ExecutionContext,
  Injectable,
  UseGuards,
} from '@nestjs/common';
import { Query, Resolver } from '@nestjs/graphql';
import { MessagePattern } from '@nestjs/microservices';
import { Timeout } from '@nestjs/schedule';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import type { IncomingMessage } from 'node:http';
import { CurrentUser, Preload, RequestContextHolder, WithRequestScope } from 'nestjs-spring-scopes';
import { CHANNEL, Conversation, Desk, UnitOfWork, type User, userFrom, Visit } from './beans.js';
import { note } from './journal.js';
import { Greeting } from './orders.controller.js';

@Injectable()
export class Jobs {
  constructor(
    private readonly desk: Desk,
    private readonly visit: Visit,
  ) {}

  @Timeout(0)
  @WithRequestScope({ id: 'scheduled', user: userFrom('robot@acme') })
  @Preload(UnitOfWork)
  async scheduled() {
    note(this.visit.id, `ran as ${this.desk.who()}`);
  }

  @WithRequestScope((snapshot: unknown) => ({ snapshot }))
  async resume(_snapshot: unknown) {
    return { id: this.visit.id, channel: RequestContextHolder.current().getAttribute(CHANNEL) };
  }
}

@Resolver()
export class DeskResolver {
  constructor(private readonly desk: Desk) {}

  @Query(() => [String])
  @Preload(UnitOfWork)
  who(@CurrentUser('name') name: string, @Greeting() greeting: string) {
    return [name, greeting, this.desk.who()];
  }
}

@WebSocketGateway({ path: '/socket' })
export class DeskGateway {
  constructor(
    private readonly desk: Desk,
    private readonly conversation: Conversation,
  ) {}

  handleConnection(client: { user?: User }, request: IncomingMessage) {
    client.user = userFrom(request.headers['x-user']);
  }

  @SubscribeMessage('who')
  who(@CurrentUser('name') name: string) {
    return { name, who: this.desk.who(), messages: ++this.conversation.messages };
  }
}

@Injectable()
class SenderGuard implements CanActivate {
  canActivate(context: ExecutionContext) {
    const user = userFrom(context.switchToRpc().getData().user);
    if (user) RequestContextHolder.current().setUser(user);
    return true;
  }
}

@Controller()
@UseGuards(SenderGuard)
export class MessagesController {
  constructor(
    private readonly desk: Desk,
    private readonly visit: Visit,
  ) {}

  @MessagePattern('who')
  @Preload(UnitOfWork)
  who(@CurrentUser('name') name: string) {
    return { id: this.visit.id, name, who: this.desk.who() };
  }
}
