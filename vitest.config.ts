import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = (file: string) => fileURLToPath(new URL(`src/${file}`, import.meta.url));

export default defineConfig({
  resolve: {
    alias: {
      'nestjs-spring-scopes/redis': source('redis.ts'),
      'nestjs-spring-scopes/transactions': source('transactions/index.ts'),
      'nestjs-spring-scopes/typeorm': source('transactions/typeorm.ts'),
      'nestjs-spring-scopes/prisma': source('transactions/prisma.ts'),
      'nestjs-spring-scopes/drizzle': source('transactions/drizzle.ts'),
      'nestjs-spring-scopes': source('index.ts'),
    },
  },
  test: {
    include: ['test/**/*.spec.ts'],
    exclude: ['test/consumers/**'],
    globalSetup: ['test/support/global-setup.ts', 'test/transactions/support/global-setup.ts'],
    // By default one core stays free, which on two cores means one file at a time.
    maxWorkers: '100%',
    testTimeout: 30_000,
    hookTimeout: 30_000,
    expect: { requireAssertions: true, poll: { timeout: 10_000, interval: 5 } },
    // Nest loads graphql natively, and a second, transformed copy would reject its types.
    server: { deps: { external: [/node_modules/] } },
  },
});
