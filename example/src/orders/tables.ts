import { integer, pgTable, text, uuid } from 'drizzle-orm/pg-core';

export const stock = pgTable('stock', {
  product: text().primaryKey(),
  remaining: integer().notNull(),
});

export const orders = pgTable('orders', {
  id: uuid().primaryKey(),
  ownerId: text().notNull(),
  product: text().notNull(),
  quantity: integer().notNull(),
});
