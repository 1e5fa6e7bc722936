import { Body, Controller, Get, HttpCode, Post, UseGuards } from '@nestjs/common';
import { AuthGuard } from '@nestjs/passport';
import { ApiBearerAuth } from '@nestjs/swagger';
import { PgliteDatabase } from 'drizzle-orm/pglite';
import { ExceptionHandler, Preload } from 'nestjs-spring-scopes';
import { Transactional } from 'nestjs-spring-scopes/transactions';
import { CreateOrder, type Order } from './order.dto.js';
import { OrdersRepository } from './orders.repository.js';
import { Payments } from './payments.js';
import { OutOfStock, StockRepository } from './stock.repository.js';

@Controller('orders')
@ApiBearerAuth()
@UseGuards(AuthGuard('jwt'))
@Preload(PgliteDatabase) // After the guard, waits until the tenant's database is open.
export class OrdersController {
  constructor(
    private readonly orders: OrdersRepository,
    private readonly stock: StockRepository,
    private readonly payments: Payments,
  ) {}

  /** If any step throws, the writes before it are undone. The answer follows the commit. */
  @Post()
  @Transactional()
  async create(@Body() { cardNumber, ...order }: CreateOrder): Promise<Order> {
    await this.orders.add(order);
    await this.stock.take(order.product, order.quantity);
    await this.payments.charge(cardNumber);
    return order;
  }

  @Get()
  list(): Promise<Order[]> {
    return this.orders.all();
  }

  @ExceptionHandler(OutOfStock)
  @HttpCode(409)
  outOfStock(error: OutOfStock) {
    return error.message;
  }
}
