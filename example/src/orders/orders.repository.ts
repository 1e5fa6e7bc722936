import { Injectable } from '@nestjs/common';
import { PgliteDatabase } from 'drizzle-orm/pglite';
import type { Order } from './order.dto.js';
import { orders } from './tables.js';

/** A singleton. Each query goes to the current tenant's database, and joins the current transaction. */
@Injectable()
export class OrdersRepository {
  constructor(private readonly db: PgliteDatabase) {}

  async add(order: Order): Promise<void> {
    await this.db.insert(orders).values(order);
  }

  all(): Promise<Order[]> {
    return this.db.select().from(orders);
  }
}
