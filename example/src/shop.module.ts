import { type DynamicModule, Module } from '@nestjs/common';
import { JwtModule } from '@nestjs/jwt';
import { PgliteDatabase } from 'drizzle-orm/pglite';
import { keyedScope, ScopeModule } from 'nestjs-spring-scopes';
import { drizzleTransactions } from 'nestjs-spring-scopes/drizzle';
import { TransactionModule } from 'nestjs-spring-scopes/transactions';
import { EnvelopeAdvice } from './advice/envelope.advice.js';
import { ProductNameAdvice } from './advice/product-name.advice.js';
import { Accounts } from './auth/accounts.js';
import { claimsOf, JWT_SECRET, JwtStrategy } from './auth/jwt.strategy.js';
import { LoginController } from './auth/login.controller.js';
import { CartController } from './cart/cart.controller.js';
import { Cart, CartService } from './cart/cart.service.js';
import { RedisCarts } from './cart/redis-carts.js';
import { OrdersController } from './orders/orders.controller.js';
import { OrdersRepository } from './orders/orders.repository.js';
import { Payments } from './orders/payments.js';
import { StockRepository } from './orders/stock.repository.js';
import type { Settings } from './settings.js';
import { Databases, tenantDatabase } from './tenants/database.js';
import { Tenant } from './tenants/tenant.js';

@Module({
  controllers: [LoginController, OrdersController, CartController],
  providers: [
    // One per request, per tenant and per session. Each is injected as a proxy.
    Tenant,
    tenantDatabase,
    Cart,
    // Singletons, though most of them inject one of the above.
    Accounts,
    JwtStrategy,
    Databases,
    OrdersRepository,
    StockRepository,
    Payments,
    CartService,
    ProductNameAdvice,
    EnvelopeAdvice,
  ],
})
export class ShopModule {
  static register({ jwtSecret, idleTimeout, redisUrl }: Settings): DynamicModule {
    const store = redisUrl ? new RedisCarts(redisUrl) : undefined;
    return {
      module: ShopModule,
      imports: [
        JwtModule.register({ secret: jwtSecret, signOptions: { expiresIn: '1h' } }),
        ScopeModule.forRoot({
          currentUser: Accounts,
          requestId: { header: 'x-request-id' },
          initTimeout: 120_000, // Creating a database can be slow on a busy machine.
          // Both keys come from the verified token, so a client cannot choose them.
          scopes: {
            tenant: keyedScope({ key: ({ request }) => claimsOf(request)?.tenant, idleTimeout }),
          },
          session: { key: (request) => claimsOf(request)?.sub, store },
        }),
        TransactionModule.forRoot(drizzleTransactions(PgliteDatabase)),
      ],
      providers: [
        { provide: JWT_SECRET, useValue: jwtSecret },
        // As a provider, the store gets its shutdown hook called.
        { provide: RedisCarts, useValue: store ?? null },
      ],
    };
  }
}
