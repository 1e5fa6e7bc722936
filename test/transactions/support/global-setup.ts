import { hasPostgres } from '../../../bench/transactions/postgres.js';

export function setup() {
  if (hasPostgres || !process.env.CI) return;
  throw new Error('PostgreSQL is not installed, and under CI the tests of transactions need it.');
}

export function teardown() {
  if (hasPostgres) return;
  console.warn(
    'Skipped the tests of transactions that need PostgreSQL. The rest ran on sql.js and PGlite.\n' +
      'To run them, install it: `apt-get install postgresql` or `brew install postgresql`.',
  );
}
