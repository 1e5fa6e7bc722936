import { Module } from '@nestjs/common';
import { ScopeModule } from 'nestjs-spring-scopes';
import { ShopModule } from './shop';

@Module({ imports: [ScopeModule.forRoot(), ShopModule] })
export class AppModule {}
