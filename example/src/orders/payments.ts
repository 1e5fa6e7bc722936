import { Injectable } from '@nestjs/common';

export const FAILING_CARD = '0000000000000000';

/** Stands in for a payment service. It charges nothing, and breaks on one card number. */
@Injectable()
export class Payments {
  async charge(cardNumber: string): Promise<void> {
    if (cardNumber === FAILING_CARD) throw new Error('The payment service is down.');
  }
}
