import { type INestApplication, ValidationPipe } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { RequestBodyExceptionFilter } from 'nestjs-spring-scopes';
import type { Settings } from './settings.js';
import { ShopModule } from './shop.module.js';
import { TENANTS } from './tenants/tenant.js';

export async function startShop(settings: Settings): Promise<INestApplication> {
  const adapter = settings.adapter === 'fastify' ? new FastifyAdapter() : new ExpressAdapter();
  const app = await NestFactory.create(ShopModule.register(settings), adapter, {
    logger: settings.logger,
  });
  app.useGlobalPipes(new ValidationPipe({ whitelist: true, transform: true }));
  // Logs each 5xx with the body that caused it, secrets masked.
  app.useGlobalFilters(new RequestBodyExceptionFilter());
  serveDocs(app);
  await app.listen(settings.port, '127.0.0.1');
  return app;
}

function serveDocs(app: INestApplication) {
  const config = new DocumentBuilder()
    .setTitle('Sample shop')
    .setDescription('Send `POST /login` as it stands, then paste the token under Authorize.')
    .addBearerAuth()
    .addGlobalParameters({
      name: 'x-tenant',
      in: 'header',
      required: true,
      schema: { type: 'string', enum: TENANTS, default: TENANTS[0] },
    })
    .build();
  SwaggerModule.setup('docs', app, SwaggerModule.createDocument(app, config));
}
