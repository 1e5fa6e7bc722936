import { PGlite, type Transaction as Connection } from '@electric-sql/pglite';
import { type Outcome, RequestContextHolder, RequestScope } from 'nestjs-spring-scopes';

/**
 * One transaction per request. It begins with the first query and ends before the client is
 * answered, so a commit that fails is never reported as a success.
 */
@RequestScope()
export class Transaction {
  private connection?: Promise<Connection>;

  constructor(private readonly database: PGlite) {}

  async query<Row>(sql: string, parameters: unknown[] = []): Promise<Row[]> {
    const connection = await (this.connection ??= this.begin());
    return (await connection.query<Row>(sql, parameters)).rows;
  }

  /** PGlite commits when the callback returns, so the callback waits for the request's outcome. */
  private begin(): Promise<Connection> {
    let decide: (outcome: Outcome) => void;
    const outcome = new Promise<Outcome>((resolve) => (decide = resolve));

    return new Promise((resolve, reject) => {
      const ended = this.database.transaction(async (connection) => {
        resolve(connection);
        if (!(await outcome).succeeded) await connection.rollback();
      });
      ended.catch(reject);

      RequestContextHolder.current().beforeCompletion((result) => {
        decide(result);
        return ended;
      });
    });
  }
}
