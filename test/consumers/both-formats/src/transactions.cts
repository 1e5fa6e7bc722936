export * as transactions from 'nestjs-spring-scopes/transactions';
export { drizzleTransactions } from 'nestjs-spring-scopes/drizzle';
export { prismaTransactions } from 'nestjs-spring-scopes/prisma';
export { typeOrmTransactions } from 'nestjs-spring-scopes/typeorm';
