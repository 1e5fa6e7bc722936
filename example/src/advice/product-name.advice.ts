import {
  ControllerAdvice,
  type MethodParameter,
  type RequestBodyAdvice,
} from 'nestjs-spring-scopes';
import { CreateOrder, Item } from '../orders/order.dto.js';

/** Turns " Tea " into "tea" before validation, in orders and in the cart. */
@ControllerAdvice()
export class ProductNameAdvice implements RequestBodyAdvice<{ product?: unknown }> {
  supports({ type }: MethodParameter) {
    return type === Item || type === CreateOrder;
  }

  afterBodyRead(body: { product?: unknown }) {
    if (typeof body.product !== 'string') return body;
    return { ...body, product: body.product.trim().toLowerCase() };
  }
}
