import { Injectable } from '@nestjs/common';
import { Transaction } from '../tenants/transaction.js';
import type { Order } from './order.dto.js';

/** A singleton. Each call goes to the current request's transaction, in its tenant's database. */
@Injectable()
export class OrdersRepository {
  constructor(private readonly transaction: Transaction) {}

  async add({ id, ownerId, product, quantity }: Order): Promise<void> {
    const values = [id, ownerId, product, quantity];
    await this.transaction.query('INSERT INTO orders VALUES ($1, $2, $3, $4)', values);
  }

  all(): Promise<Order[]> {
    return this.transaction.query('SELECT * FROM orders');
  }
}
