import { Body, Controller, HttpCode, Post, UnauthorizedException } from '@nestjs/common';
import { JwtService } from '@nestjs/jwt';
import { ApiProperty } from '@nestjs/swagger';
import { IsString } from 'class-validator';
import { Tenant } from '../tenants/tenant.js';
import { Accounts, SAMPLE_PASSWORD } from './accounts.js';
import type { Claims } from './jwt.strategy.js';

class Credentials {
  @ApiProperty({ example: 'alice' })
  @IsString()
  username!: string;

  @ApiProperty({ example: SAMPLE_PASSWORD })
  @IsString()
  password!: string;
}

@Controller('login')
export class LoginController {
  constructor(
    private readonly tenant: Tenant,
    private readonly accounts: Accounts,
    private readonly jwt: JwtService,
  ) {}

  @Post()
  @HttpCode(200)
  login(@Body() { username, password }: Credentials) {
    const user = this.accounts.authenticate(this.tenant.id, username, password);
    if (!user) throw new UnauthorizedException();
    return { token: this.jwt.sign({ sub: user.id, tenant: user.tenant } satisfies Claims) };
  }
}
