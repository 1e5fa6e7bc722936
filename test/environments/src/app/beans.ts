// One bean of each scope, and a singleton that injects them all.
import { ConflictException, Inject, Injectable } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import {
  Background,
  ConnectionScope,
  createAttributeKey,
  InjectRequest,
  InjectScopeKey,
  PrototypeScope,
  RefreshScope,
  RequestCached,
  RequestContextHolder,
  type RequestLike,
  RequestScope,
  Scoped,
  scopedProvider,
  SessionScope,
} from 'nestjs-spring-scopes';
import { note, released } from './journal.js';

export interface User {
  name: string;
  tenant: string;
}

/** "ann@acme" is Ann of the tenant acme. */
export function userFrom(text: unknown): User | undefined {
  if (typeof text !== 'string') return undefined;
  const [name, tenant] = text.split('@');
  return { name, tenant };
}

export const CHANNEL = createAttributeKey<string>('channel', { propagate: true });

@RequestScope()
export class Visit {
  readonly id = RequestContextHolder.current().id;
  readonly user = (RequestContextHolder.current().user as User | undefined)?.name;

  onScopeDestroy() {
    note(this.id, 'disposed');
  }
}

export const locale = scopedProvider({
  provide: 'LOCALE',
  scope: 'request',
  inject: [REQUEST],
  useFactory: (request: RequestLike) => ({ language: request.headers['accept-language'] }),
});

/** An async bean that commits before the answer's first byte. Mallory's commits fail. */
@RequestScope()
export class UnitOfWork {
  constructor(private readonly visit: Visit) {}

  async onScopeInit() {
    const { id, user } = this.visit;
    await new Promise(setImmediate);
    RequestContextHolder.current().beforeCompletion(async ({ succeeded }) => {
      await new Promise(setImmediate);
      if (user === 'mallory') throw new ConflictException('The commit failed.');
      note(id, succeeded ? 'committed' : 'rolled back');
    });
  }
}

@SessionScope()
export class Cart {
  items: string[] = [];
}

@ConnectionScope()
export class Conversation {
  messages = 0;
  readonly name: string;

  constructor(@InjectRequest() request: RequestLike) {
    this.name = String(request.headers['x-request-id']);
  }

  onScopeDestroy() {
    note(this.name, `hung up after ${this.messages}`);
  }
}

let editions = 0;

@RefreshScope()
export class Rates {
  readonly edition = ++editions;
}

@PrototypeScope()
export class Draft {
  readonly lines: string[] = [];
}

@Scoped('tenant')
export class Ledger {
  entries = 0;

  constructor(@InjectScopeKey() readonly tenant: string) {}

  onScopeDestroy() {
    note('ledgers', `closed ${this.tenant}`);
  }
}

@Injectable()
export class Desk {
  private lookups = 0;

  constructor(
    private readonly visit: Visit,
    private readonly ledger: Ledger,
    @Inject('LOCALE') private readonly locale: { language: string },
  ) {}

  who() {
    return `${this.visit.user} of ${this.ledger.tenant}`;
  }

  language() {
    return this.locale.language;
  }

  @RequestCached()
  lookUp() {
    return ++this.lookups;
  }

  @Background()
  async sendReceipt() {
    await released(this.visit.id);
    note(this.visit.id, `receipt for ${this.who()}`);
  }
}
