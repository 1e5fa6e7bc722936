import { Injectable } from '@nestjs/common';
import { and, eq, gte, sql } from 'drizzle-orm';
import { PgliteDatabase } from 'drizzle-orm/pglite';
import { stock } from './tables.js';

export class OutOfStock extends Error {}

@Injectable()
export class StockRepository {
  constructor(private readonly db: PgliteDatabase) {}

  async take(product: string, quantity: number): Promise<void> {
    const updated = await this.db
      .update(stock)
      .set({ remaining: sql`${stock.remaining} - ${quantity}` })
      .where(and(eq(stock.product, product), gte(stock.remaining, quantity)))
      .returning();
    if (updated.length === 0) throw new OutOfStock(`Not enough in stock: ${product}.`);
  }
}
