import {
  type CallHandler,
  Controller,
  type ExecutionContext,
  Get,
  Injectable,
  type NestInterceptor,
  Param,
  Post,
  UseInterceptors,
} from '@nestjs/common';
import {
  CurrentUser,
  InjectProvider,
  ObjectProvider,
  Resolve,
  SessionLock,
  snapshotContext,
} from 'nestjs-spring-scopes';
import { Observable } from 'rxjs';
import { Enveloped } from './advice.js';
import { Cart, Desk, Draft, Ledger, Rates, Visit } from './beans.js';

/** Keeps requests until it has three, and then starts all of them from the call stack of the last. */
@Injectable()
class Queue implements NestInterceptor {
  private readonly waiting: (() => void)[] = [];

  intercept(_context: ExecutionContext, next: CallHandler) {
    return new Observable((subscriber) => {
      this.waiting.push(() => next.handle().subscribe(subscriber));
      if (this.waiting.length === 3) for (const start of this.waiting.splice(0)) start();
    });
  }
}

@Controller('scopes')
export class ScopesController {
  constructor(
    private readonly desk: Desk,
    private readonly visit: Visit,
    private readonly cart: Cart,
    private readonly ledger: Ledger,
    @InjectProvider(Rates) private readonly rates: ObjectProvider<Rates>,
    @InjectProvider(Draft) private readonly drafts: ObjectProvider<Draft>,
  ) {}

  @Get('request')
  async request() {
    const first = this.desk.lookUp();
    await new Promise(setImmediate);
    const cached = this.desk.lookUp() === first;
    return { id: this.visit.id, who: this.desk.who(), language: this.desk.language(), cached };
  }

  @Get('queued')
  @UseInterceptors(Queue)
  @Enveloped()
  queued(@CurrentUser('name') name: string) {
    return { id: this.visit.id, name, who: this.desk.who() };
  }

  @Post('cart/:item')
  @SessionLock()
  async add(@Param('item') item: string) {
    const { items } = this.cart;
    await new Promise(setImmediate);
    return (this.cart.items = [...items, item]);
  }

  @Post('ledger')
  book() {
    return { tenant: this.ledger.tenant, entries: ++this.ledger.entries };
  }

  @Get('rates')
  edition() {
    return { edition: this.rates.getObject().edition };
  }

  @Post('rates')
  async refresh() {
    await this.rates.remove();
    return this.edition();
  }

  @Get('drafts')
  draft(@Resolve() first: Draft) {
    const second = this.drafts.getObject();
    first.lines.push('first');
    second.lines.push('second');
    return [first.lines, second.lines];
  }

  @Post('receipt')
  receipt() {
    void this.desk.sendReceipt();
    return { queued: true };
  }

  @Get('snapshot')
  snapshot() {
    return snapshotContext();
  }
}
