import {
  ControllerAdvice,
  type HandlerMethod,
  type RequestContext,
  type ResponseBodyAdvice,
} from 'nestjs-spring-scopes';
import { CartController } from '../cart/cart.controller.js';
import { OrdersController } from '../orders/orders.controller.js';
import { Tenant } from '../tenants/tenant.js';

/** Wraps what these controllers' handlers and exception handlers return. */
@ControllerAdvice({ controllers: [OrdersController, CartController] })
export class EnvelopeAdvice implements ResponseBodyAdvice {
  constructor(private readonly tenant: Tenant) {}

  beforeBodyWrite(body: unknown, _handler: HandlerMethod, { outcome }: RequestContext) {
    const tenant = this.tenant.id;
    return outcome.succeeded ? { tenant, data: body } : { tenant, error: body };
  }
}
