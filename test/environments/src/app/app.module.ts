import { ApolloDriver } from '@nestjs/apollo';
import { type MiddlewareConsumer, Module } from '@nestjs/common';
import { GraphQLModule } from '@nestjs/graphql';
import { ScheduleModule } from '@nestjs/schedule';
import { keyedScope, RequestContextHolder, ScopeModule } from 'nestjs-spring-scopes';
import { EnvelopeAdvice, ErrorAdvice, SealAdvice } from './advice.js';
import * as beans from './beans.js';
import { HeldController } from './held.controller.js';
import { GreetingResolver, OrdersController, PageResolver } from './orders.controller.js';
import { ScopesController } from './scopes.controller.js';
import { DeskGateway, DeskResolver, Jobs, MessagesController } from './transports.js';

function markChannel(_request: unknown, _response: unknown, next: () => void) {
  RequestContextHolder.current().setAttribute(beans.CHANNEL, 'web');
  next();
}

@Module({
  imports: [
    ScopeModule.forRoot({
      strict: true,
      requestId: { header: 'x-request-id', trustIncoming: true },
      scopes: { tenant: keyedScope({ key: ({ user }) => (user as beans.User)?.tenant }) },
    }),
    GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true, playground: false }),
    ScheduleModule.forRoot(),
  ],
  controllers: [ScopesController, OrdersController, HeldController, MessagesController],
  providers: [
    beans.Visit,
    beans.locale,
    beans.UnitOfWork,
    beans.Cart,
    beans.Conversation,
    beans.Rates,
    beans.Draft,
    beans.Ledger,
    beans.Desk,
    SealAdvice,
    EnvelopeAdvice,
    ErrorAdvice,
    PageResolver,
    GreetingResolver,
    Jobs,
    DeskResolver,
    DeskGateway,
  ],
})
export class AppModule {
  configure(consumer: MiddlewareConsumer) {
    consumer.apply(markChannel).forRoutes(OrdersController, ScopesController);
  }
}
