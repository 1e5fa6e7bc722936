// The adapter of docs/transactions.md. A test checks that the two are the same.
import type { TransactionAdapter } from 'nestjs-spring-scopes/transactions';
import { Pool, type PoolClient } from 'pg';

export const pgTransactions: TransactionAdapter<Pool, PoolClient> = {
  token: Pool,
  attach(pool, current) {
    const direct = pool.query.bind(pool);
    pool.query = ((text: string, values?: unknown[]) =>
      current()?.query((client) => client.query(text, values)) ??
      direct(text, values)) as Pool['query'];
    return {
      sql: { dialect: 'postgres', execute: (client, statement) => client.query(statement) },
      async transaction(work, isolation) {
        const client = await pool.connect();
        const ignore = () => {}; // a lost connection also fails its queries
        client.on('error', ignore);
        try {
          await client.query(isolation ? `BEGIN ISOLATION LEVEL ${isolation}` : 'BEGIN');
          await work(client);
          await client.query('COMMIT');
          client.off('error', ignore).release();
        } catch (error) {
          await client.query('ROLLBACK').catch(ignore);
          client.release(true);
          throw error;
        }
      },
    };
  },
};
