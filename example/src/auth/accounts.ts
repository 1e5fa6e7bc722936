import { Injectable } from '@nestjs/common';
import type { CurrentUserResolver, RequestContext } from 'nestjs-spring-scopes';
import { claimsOf } from './jwt.strategy.js';

export interface User {
  id: string;
  name: string;
  tenant: string;
}

// Sample accounts with one public password. A real shop stores a salted hash for each user.
export const SAMPLE_PASSWORD = 'sample-password';
const SAMPLE_USERS: User[] = [
  { id: 'alice', name: 'Alice Sample', tenant: 'acme' },
  { id: 'bob', name: 'Bob Sample', tenant: 'acme' },
  { id: 'carol', name: 'Carol Sample', tenant: 'globex' },
];

@Injectable()
export class Accounts implements CurrentUserResolver<User> {
  authenticate(tenant: string, username: string, password: string): User | undefined {
    if (password !== SAMPLE_PASSWORD) return undefined;
    return SAMPLE_USERS.find((user) => user.tenant === tenant && user.id === username);
  }

  /** The `currentUser` option leads here: this is what `@CurrentUser()` and `fromUser()` get. */
  resolveUser({ request }: RequestContext): User | undefined {
    return SAMPLE_USERS.find((user) => user.id === claimsOf(request)?.sub);
  }
}
