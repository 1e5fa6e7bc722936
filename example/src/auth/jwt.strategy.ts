import { ForbiddenException, Inject, Injectable } from '@nestjs/common';
import { PassportStrategy } from '@nestjs/passport';
import type { RequestLike } from 'nestjs-spring-scopes';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { Tenant } from '../tenants/tenant.js';

export const JWT_SECRET = Symbol('JWT_SECRET');

export interface Claims {
  /** The user's id, which is unique across tenants. */
  sub: string;
  tenant: string;
}

/** Passport puts what `validate` returns on the request. */
export const claimsOf = (request: RequestLike) => request.user as Claims | undefined;

/** A Passport strategy must be a singleton, and it stays one though it injects Tenant. */
@Injectable()
export class JwtStrategy extends PassportStrategy(Strategy) {
  constructor(
    private readonly tenant: Tenant,
    @Inject(JWT_SECRET) secretOrKey: string,
  ) {
    super({ jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(), secretOrKey });
  }

  validate(claims: Claims): Claims {
    if (claims.tenant !== this.tenant.id) {
      throw new ForbiddenException('This account belongs to another tenant.');
    }
    return claims;
  }
}
