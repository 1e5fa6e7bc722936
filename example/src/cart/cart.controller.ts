import { Body, Controller, Get, Post, UseGuards } from '@nestjs/common';
import { AuthGuard } from '@nestjs/passport';
import { ApiBearerAuth } from '@nestjs/swagger';
import { CurrentUser, SessionLock } from 'nestjs-spring-scopes';
import type { User } from '../auth/accounts.js';
import { Item } from '../orders/order.dto.js';
import { CartService } from './cart.service.js';

@Controller('cart')
@ApiBearerAuth()
@UseGuards(AuthGuard('jwt'))
export class CartController {
  constructor(private readonly cart: CartService) {}

  @Get()
  show(@CurrentUser() user: User) {
    return { owner: user.name, items: this.cart.contents() };
  }

  @Post()
  @SessionLock() // On Redis, parallel additions take turns. Without it, the loser gets a 409.
  add(@Body() item: Item, @CurrentUser() user: User) {
    this.cart.add(item);
    return this.show(user);
  }
}
