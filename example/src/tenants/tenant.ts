import { BadRequestException } from '@nestjs/common';
import { InjectRequest, type RequestLike, RequestScope } from 'nestjs-spring-scopes';

export const TENANTS = ['acme', 'globex'];

/** The tenant that the request is addressed to. JwtStrategy checks that the user belongs to it. */
@RequestScope()
export class Tenant {
  readonly id: string;

  constructor(@InjectRequest() request: RequestLike) {
    const id = TENANTS.find((known) => known === request.headers['x-tenant']);
    if (!id) throw new BadRequestException(`Send x-tenant: ${TENANTS.join(' or ')}.`);
    this.id = id;
  }
}
