import 'reflect-metadata';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { runInRequestScope, ScopeModule } from 'nestjs-spring-scopes';
import { drizzleTransactions } from 'nestjs-spring-scopes/drizzle';
import { prismaTransactions } from 'nestjs-spring-scopes/prisma';
import * as esm from 'nestjs-spring-scopes/transactions';
import { typeOrmTransactions } from 'nestjs-spring-scopes/typeorm';
import commonjs from './transactions.cjs';

void test('the adapters load in both formats, with no ORM installed', () => {
  for (const adapters of [
    { drizzleTransactions, prismaTransactions, typeOrmTransactions },
    commonjs,
  ]) {
    assert.equal(adapters.drizzleTransactions('db').token, 'db');
    assert.equal(adapters.prismaTransactions('db').token, 'db');
    assert.equal(adapters.typeOrmTransactions('db').token, 'db');
  }
});

void test('both formats share one transaction, and know its errors', async () => {
  const other = commonjs.transactions;
  assert.notEqual(esm.TransactionModule, other.TransactionModule);

  @Injectable()
  class Orders {
    @other.Transactional()
    async place(): Promise<void> {
      await esm.runInTransaction(() => Promise.reject(new Error('refused'))).catch(() => {});
    }
  }
  const adapter: esm.TransactionAdapter = {
    token: Orders,
    attach: () => ({ transaction: (work) => work(undefined) }),
  };
  @Module({
    imports: [ScopeModule.forRoot(), esm.TransactionModule.forRoot(adapter)],
    providers: [Orders],
  })
  class Root {}
  const app = await NestFactory.createApplicationContext(Root, { logger: false });

  await assert.rejects(app.get(Orders).place(), other.UnexpectedRollbackError);
  assert.ok(await runInRequestScope(() => other.runInTransaction(other.isInTransaction)));
  await app.close();
});
