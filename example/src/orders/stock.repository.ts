import { Injectable } from '@nestjs/common';
import { Transaction } from '../tenants/transaction.js';

export class OutOfStock extends Error {}

@Injectable()
export class StockRepository {
  constructor(private readonly transaction: Transaction) {}

  async take(product: string, quantity: number): Promise<void> {
    const updated = await this.transaction.query(
      'UPDATE stock SET remaining = remaining - $2 WHERE product = $1 AND remaining >= $2 RETURNING 1',
      [product, quantity],
    );
    if (updated.length === 0) throw new OutOfStock(`Not enough in stock: ${product}.`);
  }
}
