import { Injectable } from '@nestjs/common';
import { SessionScope } from 'nestjs-spring-scopes';
import type { Item } from '../orders/order.dto.js';

/** One per session, which in this shop is one per account. The class is the same with Redis. */
@SessionScope()
export class Cart {
  readonly quantities = new Map<string, number>();
}

/** A singleton that holds the cart of whoever is asking. */
@Injectable()
export class CartService {
  constructor(private readonly cart: Cart) {}

  add({ product, quantity }: Item): void {
    const { quantities } = this.cart;
    quantities.set(product, (quantities.get(product) ?? 0) + quantity);
  }

  contents(): Record<string, number> {
    return Object.fromEntries(this.cart.quantities);
  }
}
